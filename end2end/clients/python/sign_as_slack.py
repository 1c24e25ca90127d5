"""Prints Slack's signature headers for a body. Stdin is a JSON object with `secret`, `body` and `seconds`."""

import json
import sys

from slack_sdk.signature import SignatureVerifier


def main() -> None:
    request = json.load(sys.stdin)
    timestamp = str(request["seconds"])
    signature = SignatureVerifier(request["secret"]).generate_signature(timestamp=timestamp, body=request["body"])
    json.dump({"X-Slack-Request-Timestamp": timestamp, "X-Slack-Signature": signature}, sys.stdout)


if __name__ == "__main__":
    main()
