"""Calls one method of wmill's client and prints the result as JSON. It runs standalone or as a job.

Stdin is {"method": NAME, "arguments": {...}}. wmill finds the server and the token in the environment.
"""

import json
import os
import sys

from network_guard import restrict_to
from wmill import Windmill


def main() -> None:
    restrict_to(os.environ["BASE_INTERNAL_URL"])
    request = json.load(sys.stdin)
    print(json.dumps(getattr(Windmill(), request["method"])(**request["arguments"])))


if __name__ == "__main__":
    main()
