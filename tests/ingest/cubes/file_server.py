"""Serve a folder on loopback, with ranges. It runs in a process of its own, since GDAL may hold the GIL.

Every request needs the token. ``&fault=busy`` refuses an address twice, and ``&fault=stop`` breaks off any
answer beyond a file's start. The name and the length of each answer go to ``served.log``.
"""

import re
import sys
from collections import Counter
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

TOKEN = "sig=s3cret"
asked = Counter()


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        name, _, query = self.path.partition("?")
        folder = Path(sys.argv[1])
        file = folder / Path(name).name
        asked[self.path] += 1
        if "fault=busy" in query and asked[self.path] <= 2:
            return self.send_error(503)
        if TOKEN not in query or not file.is_file():
            return self.send_error(404 if TOKEN in query else 403)
        content = file.read_bytes()
        span = re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers.get("Range", ""))
        start = int(span[1]) if span else 0
        part = content[start : int(span[2]) + 1] if span else content
        self.send_response(206 if span else 200)
        if span:
            self.send_header("Content-Range", f"bytes {start}-{start + len(part) - 1}/{len(content)}")
        self.send_header("Accept-Ranges", "bytes")
        self.send_header("Content-Length", str(len(part)))
        self.end_headers()
        if self.command == "GET":
            with (folder / "served.log").open("a") as log:
                print(file.name, len(part), file=log)
            self.wfile.write(part[: len(part) // 9] if "fault=stop" in query and start else part)

    do_HEAD = do_GET

    def log_message(self, *_):
        pass


if __name__ == "__main__":
    server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    print(server.server_port, flush=True)
    server.serve_forever()
