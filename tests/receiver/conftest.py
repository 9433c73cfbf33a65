import json
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from threading import Thread

import pytest

from tests.receiver.rig import Rig


@pytest.fixture
def make_rig(tmp_path):
    rigs = []

    def make(**options):
        rigs.append(Rig(tmp_path / f"state-{len(rigs)}", **options))
        return rigs[-1]

    yield make
    for made in reversed(rigs):
        made.close()


@pytest.fixture
def rig(make_rig):
    return make_rig()


@pytest.fixture
def service():
    """A Nightscout-style service whose newest reading is an urgent low."""
    now = datetime.now(UTC)
    entries = [
        {"type": "sgv", "sgv": 50 + 2 * step, "date": round((now - timedelta(minutes=5 * step)).timestamp()) * 1000}
        for step in range(36)
    ]

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.end_headers()
            self.wfile.write(json.dumps(entries if "sgv" in self.path else []).encode())

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()
