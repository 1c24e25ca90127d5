"""A mock model provider that accepts only its own API key and greets the user. Usage: model_server.py PORT"""

import json
import sys
from collections.abc import Mapping
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


class Handler(BaseHTTPRequestHandler):
    def do_GET(self) -> None:
        self.do_POST()

    def do_POST(self) -> None:
        self.rfile.read(int(self.headers.get("Content-Length", "0")))
        if self.headers.get_all("Authorization") != ["Bearer the-provider-key"] or "sck_" in self.other_headers():
            self.send_error(500, "The wrong credentials reached the provider")
            return
        words = ["Hello,", self.headers["X-Auth-User"]]
        self.send_response(200)
        is_stream = self.path in ("/v1/chat/completions", "/v1/messages")
        self.send_header("Content-Type", "text/event-stream" if is_stream else "application/json")
        self.end_headers()
        match self.path:
            case "/v1/chat/completions":
                for word in words:
                    self.send_event({"choices": [{"index": 0, "delta": {"content": word}}]})
                self.wfile.write(b"data: [DONE]\n\n")
            case "/v1/messages":
                for word in words:
                    self.wfile.write(b"event: content_block_delta\n")
                    delta = {"type": "text_delta", "text": word}
                    self.send_event({"type": "content_block_delta", "index": 0, "delta": delta})
            case "/v1/models":
                self.wfile.write(b'{"object": "list", "data": [{"id": "llama3:8b"}]}')
            case _:
                self.wfile.write(b'{"id": "file-1"}')

    def other_headers(self) -> str:
        return " ".join(value for name, value in self.headers.items() if name.lower() != "x-auth-token-prefix")

    def send_event(self, data: Mapping[str, object]) -> None:
        self.wfile.write(f"data: {json.dumps(data)}\n\n".encode())


ThreadingHTTPServer(("127.0.0.1", int(sys.argv[1])), Handler).serve_forever()
