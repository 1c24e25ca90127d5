"""A real SMTP server that prints each email as a line of JSON. Arguments: PORT [CERTIFICATE KEY].

With a certificate, it requires STARTTLS and a password.
"""

import email
import email.policy
import json
import signal
import ssl
import sys
from typing import Any

from aiosmtpd.controller import Controller
from aiosmtpd.smtp import SMTP, AuthResult, Envelope, LoginPassword, Session


class PrintingHandler:
    async def handle_DATA(self, _server: SMTP, _session: Session, envelope: Envelope) -> str:
        if envelope.rcpt_tos[0].startswith("unknown@"):
            return "550 No such mailbox"
        message = email.message_from_bytes(envelope.original_content or b"", policy=email.policy.default)
        headers = {name.lower(): str(value) for name, value in message.items()}
        print(json.dumps({"to": envelope.rcpt_tos, "headers": headers, "text": message.get_content()}), flush=True)
        return "250 OK"


def authenticate(
    _server: SMTP, _session: Session, _envelope: Envelope, _method: str, credentials: LoginPassword
) -> AuthResult:
    return AuthResult(success=(credentials.login, credentials.password) == (b"mailer", b"p@ss/word"), handled=False)


port, *certificate_and_key = sys.argv[1:]
options: dict[str, Any] = {}
if certificate_and_key:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(*certificate_and_key)
    options = {"tls_context": context, "require_starttls": True, "auth_required": True, "authenticator": authenticate}
Controller(PrintingHandler(), hostname="127.0.0.1", port=int(port), server_hostname="localhost", **options).start()
signal.pause()
