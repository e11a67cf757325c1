"""A web server on loopback that stands for whoever gets the alerts and the heartbeat."""

import json
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from support import free_port


class Watcher:
    """Its link is up between `start` and `stop`."""

    def __init__(self):
        self.port = free_port()
        self.messages = []
        self.heartbeats = 0
        self._server = None

    def start(self):
        watcher = self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                watcher.heartbeats += 1
                self.send_response(200)
                self.end_headers()

            def do_POST(self):
                body = self.rfile.read(int(self.headers["Content-Length"]))
                watcher.messages.append(json.loads(body) | {"arrived_s": time.time()})
                self.send_response(200)
                self.end_headers()

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", self.port), Handler)
        threading.Thread(target=self._server.serve_forever, args=[0.05], daemon=True).start()
        return self

    def stop(self):
        if self._server:
            self._server.shutdown()
            self._server.server_close()
        self._server = None

    def about(self, subject):
        return [each["type"] for each in self.messages if f": {subject} " in each["title"]]
