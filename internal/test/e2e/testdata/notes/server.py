"""A service that keeps notes, written as a user would: it does nothing special for a signal."""

import os
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

NOTES = Path(os.environ["BWAA_STATE_DIR"], "notes")


class Handler(BaseHTTPRequestHandler):
    def answer(self, body):
        self.send_response(200)
        self.end_headers()
        self.wfile.write(body)

    def do_GET(self):
        if self.path == "/slow":
            time.sleep(0.1)
        hello = f"{os.environ['BWAA_HEAD']} {os.environ['FLAVOUR']}"
        self.answer(NOTES.read_bytes() if self.path == "/notes" else hello.encode())

    def do_POST(self):
        with NOTES.open("ab") as notes:
            notes.write(self.rfile.read(int(self.headers["Content-Length"])) + b"\n")
        self.answer(b"kept")

    def log_message(self, *_):
        pass


ThreadingHTTPServer((os.environ["HOST"], int(os.environ["PORT"])), Handler).serve_forever()
