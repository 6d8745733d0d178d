"""Keeps notes in SQLite beside its code. A POST adds one, and a GET lists them."""
import http.server
import os
import sqlite3

fresh = not os.path.exists("notes.db")
db = sqlite3.connect("notes.db", check_same_thread=False, isolation_level=None)
db.execute("pragma journal_mode=" + os.environ["JOURNAL"])
if fresh:
    db.execute("create table notes (text)")


class Handler(http.server.BaseHTTPRequestHandler):
    def answer(self, text):
        self.send_response(200)
        self.send_header("Content-Length", len(text))
        self.end_headers()
        self.wfile.write(text.encode())

    def do_GET(self):
        self.answer(" ".join(text for text, in db.execute("select text from notes order by rowid")))

    def do_POST(self):
        db.execute("insert into notes values (?)", [self.path[1:]])
        self.answer("kept")

    def log_message(self, *args):
        pass


if os.environ.get("BWAA_SHADOW"):
    db.execute("insert into notes values ('shadow')")
http.server.HTTPServer(("127.0.0.1", int(os.environ["PORT"])), Handler).serve_forever()
