"""A versioned S3 bucket on loopback, as the S3 API reference describes one, for small objects.

An object of class GLACIER or DEEP_ARCHIVE answers HEAD, and refuses to be read or copied. A PUT
whose Content-MD5 is wrong is refused. Listing is left out, so a test fails if it is needed.
"""

import base64
import hashlib
import threading
from email.utils import formatdate
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote, urlsplit

_KEPT_HEADERS = ("content-type", "x-amz-meta-", "x-amz-storage-class")


class Bucket(ThreadingHTTPServer):
    """`objects` has each key's content and headers. `versions` has the key of each write."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Request)
        self.objects, self.versions = {}, []
        threading.Thread(target=self.serve_forever, args=[0.02], daemon=True).start()

    def remote(self, name):
        """Return a section of rclone's configuration, which stores in the coldest class."""
        return (
            f"[{name}]\ntype = s3\nprovider = Other\naccess_key_id = a\nsecret_access_key = b\n"
            f"endpoint = http://127.0.0.1:{self.server_port}\nstorage_class = DEEP_ARCHIVE\n"
        )

    def handle_error(self, *_):
        """rclone is killed with its connections open."""

    def close(self):
        self.shutdown()
        self.server_close()


class _Request(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def do_HEAD(self):
        if self._key not in self.server.objects:
            return self._answer(404)
        content, headers = self.server.objects[self._key]
        facts = {"ETag": _etag(content), "Last-Modified": formatdate(usegmt=True)}
        return self._answer(200, headers | facts | {"Content-Length": len(content)})

    def do_GET(self):
        self._answer(403)

    def do_PUT(self):
        content = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        md5 = base64.b64encode(hashlib.md5(content).digest()).decode()
        if "x-amz-copy-source" in self.headers or self.headers.get("Content-MD5", md5) != md5:
            return self._answer(403)
        if self._key:
            headers = {name.lower(): value for name, value in self.headers.items()}
            kept = {name: headers[name] for name in headers if name.startswith(_KEPT_HEADERS)}
            self.server.objects[self._key] = content, kept
            self.server.versions.append(self._key)
        return self._answer(200, {"ETag": _etag(content)})

    def log_message(self, *_):
        pass

    @property
    def _key(self):
        return unquote(urlsplit(self.path).path)[1:].partition("/")[2]

    def _answer(self, status, headers=()):
        self.send_response(status)
        for name, value in ({"Content-Length": 0} | dict(headers)).items():
            self.send_header(name, value)
        self.end_headers()


def _etag(content):
    return f'"{hashlib.md5(content).hexdigest()}"'
