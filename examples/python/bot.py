"""A bot that rolls dice, and does its chores no faster than bwaa's sloth allows."""

import os
import random
import re
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

ROUTES = {"/healthz": lambda: "ok", "/roll": lambda: str(random.randint(1, 6))}
UNITS = {"ms": 0.001, "s": 1, "m": 60}


def sloth():
    """The delay that the network has ordered, in seconds. The file holds text like 300ms or 1m0s."""
    path = os.environ.get("BWAA_SLOTH_FILE")
    text = Path(path).read_text() if path else ""
    return sum(float(n) * UNITS[unit] for n, unit in re.findall(r"([\d.]+)(ms|s|m)", text))


def chores():
    while True:
        print(f"polishing the dice, with a sloth of {sloth()} s")
        time.sleep(60 + sloth())


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        route = ROUTES.get(self.path.split("?")[0])
        self.send_response(200 if route else 404)
        self.end_headers()
        self.wfile.write(f"{route() if route else 'not found'}\n".encode())


threading.Thread(target=chores, daemon=True).start()
ThreadingHTTPServer(("127.0.0.1", int(os.environ.get("PORT", 8080))), Handler).serve_forever()
