"""A small shop's JSON API."""
import json
import logging
import os
import random
import re
import time
import uuid
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

logging.basicConfig(level=logging.INFO, format="%(asctime)s %(levelname)s %(name)s: %(message)s")
log = logging.getLogger("shop")

ITEMS = {n: {"id": n, "name": f"Item {n}", "price": 93 + 7 * n} for n in range(1, 51)}


def query(read):
    """Stands for a round trip to a database."""
    time.sleep(0.005)
    return read()


def health(request):
    return 200, {"ok": True}


def list_items(request):
    rows = query(lambda: list(ITEMS.values())[:10])
    return 200, {"items": rows, "total": len(ITEMS)}


def get_item(request, item_id):
    item = query(lambda: ITEMS.get(int(item_id)))
    if item is None:
        return 404, {"error": "no such item"}
    return 200, dict(item)


def recommend(request):
    """The recommender is somebody else's service, and not a reliable one."""
    time.sleep(random.uniform(0.002, 0.008))
    if random.random() < 0.05:
        raise TimeoutError(f"the recommender timed out on call {uuid.uuid4()}")
    return 200, {"items": random.sample(list(ITEMS.values()), random.randrange(4))}


def report(request):
    value = query(lambda: sum(item["price"] for item in ITEMS.values()))
    return 200, {"count": len(ITEMS), "value": value}


def order(request):
    body = json.loads(request.rfile.read(int(request.headers["Content-Length"])))
    item = query(lambda: ITEMS.get(body["item"]))
    if item is None:
        return 422, {"error": "no such item"}
    return 201, {"order": str(uuid.uuid4()), "total": item["price"] * body["quantity"]}


ROUTES = [
    ("GET", r"/healthz", health),
    ("GET", r"/items", list_items),
    ("GET", r"/items/(\d+)", get_item),
    ("GET", r"/recommendations", recommend),
    ("GET", r"/reports/stock", report),
    ("POST", r"/orders", order),
]


class Handler(BaseHTTPRequestHandler):
    def dispatch(self):
        for method, pattern, handler in ROUTES:
            match = re.fullmatch(pattern, self.path.partition("?")[0])
            if match and method == self.command:
                return handler(self, *match.groups())
        return 404, {"error": "not found"}

    def answer(self):
        try:
            status, body = self.dispatch()
        except Exception:
            log.exception("%s %s failed", self.command, self.path)
            status, body = 500, {"error": "internal error"}
        data = json.dumps({**body, "request_id": uuid.uuid4().hex, "at": time.time()}).encode()
        self.send_response(status)
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(data)))
        self.end_headers()
        self.wfile.write(data)

    do_GET = do_POST = answer


server = ThreadingHTTPServer((os.environ["HOST"], int(os.environ["PORT"])), Handler)
log.info("listening on port %d", server.server_port)
server.serve_forever()
