"""Prints the token list after parsing it with windmill-api's generated models."""

import json
import os

from network_guard import restrict_to
from windmill_api.api.user import list_tokens
from windmill_api.client import AuthenticatedClient


def main() -> None:
    url = os.environ["BASE_INTERNAL_URL"]
    restrict_to(url)
    client = AuthenticatedClient(base_url=f"{url}/api", token=os.environ["WM_TOKEN"], raise_on_unexpected_status=True)
    tokens = list_tokens.sync(client=client, exclude_ephemeral=True)
    print(json.dumps([token.to_dict() for token in tokens or []]))


if __name__ == "__main__":
    main()
