"""Prints the headers with which Slack would send a body. Stdin has `secret`, `body` and `seconds`, as JSON."""

import json
import sys

from slack_sdk.signature import SignatureVerifier


def main() -> None:
    asked = json.load(sys.stdin)
    timestamp = str(asked["seconds"])
    signature = SignatureVerifier(asked["secret"]).generate_signature(timestamp=timestamp, body=asked["body"])
    json.dump({"X-Slack-Request-Timestamp": timestamp, "X-Slack-Signature": signature}, sys.stdout)


if __name__ == "__main__":
    main()
