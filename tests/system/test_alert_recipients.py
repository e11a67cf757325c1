"""What the real apprise makes of several recipients, against servers on loopback."""

import json
import socketserver
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler

import pytest

from pixelyard.drivers.alerts.sending import send_notice
from pixelyard.protocol.wire.alert_attempts import WHOLE_URL, Attempt, Notice
from support import free_port, missing

pytestmark = pytest.mark.long

NOTICE = Notice("info", "title", "body")


@pytest.fixture(autouse=True)
def _apprise():
    try:
        import apprise  # noqa: F401
    except ImportError:
        missing("apprise")


class Mail(socketserver.StreamRequestHandler):
    """RFC 5321: 550 is for a mailbox that does not exist, and 450 for one that is busy."""

    def handle(self):
        self.wfile.write(b"220 ready\r\n")
        mailboxes = []
        for line in self.rfile:
            verb, code = line[:4].upper(), 250
            if verb == b"RCPT":
                mailbox = line.partition(b"<")[2].partition(b"@")[0].decode()
                code = {"gone": 550, "busy": 450}.get(mailbox, 250)
                mailboxes += [mailbox] * (code == 250)
            elif verb == b"DATA":
                self.wfile.write(b"354 go on\r\n")
                list(iter(self.rfile.readline, b".\r\n"))
                self.server.taken += mailboxes
            self.wfile.write(b"%d said\r\n" % (221 if verb == b"QUIT" else code))


class Web(BaseHTTPRequestHandler):
    """Takes JSON as ntfy does. A topic that is a number is answered with that status."""

    def do_POST(self):
        message = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        key = message.get("topic") or message["message"][:3]
        if not key.isdigit():
            self.server.taken.append(key)
        self.send_response(int(key) if key.isdigit() else 200)
        self.end_headers()

    def log_message(self, *_):
        pass


@contextmanager
def serving(handler):
    with socketserver.TCPServer(("127.0.0.1", 0), handler) as server:
        server.taken = []
        threading.Thread(target=server.serve_forever, args=[0.05], daemon=True).start()
        yield f"127.0.0.1:{server.server_address[1]}", server.taken
        server.shutdown()


def failures(outcome):
    return {failure.name: failure.is_refusal for failure in outcome.failures.values()}


def test_each_mail_address_has_its_own_outcome_and_none_gets_a_repeat():
    with serving(Mail) as (address, taken):
        url = (
            f"mailto://{address}?smtp=127.0.0.1&from=me@example.org&to=one@example.org,"
            "busy@example.org&cc=gone@example.org,two@example.org&bcc=three@example.org"
        )
        first = send_notice(url, Attempt(NOTICE))
        again = send_notice(url, Attempt(NOTICE, first.receipts))
    assert sorted(taken) == ["one", "three", "two"]
    assert failures(first) == {"bu...@example.org": False, "go...@example.org": True}
    assert again.failures == first.failures


def test_a_services_targets_can_be_skipped_and_none_gets_a_repeat():
    with serving(Web) as (address, taken):
        url = f"ntfy://{address}/403/one/two?mode=private&retry=1"
        first = send_notice(url, Attempt(NOTICE))
        again = send_notice(url, Attempt(NOTICE, first.receipts))
        assert sorted(taken) == ["one", "two"]
        later = send_notice(url, Attempt(NOTICE, skip=frozenset(first.failures)))
    assert list(failures(first).values()) == [True] and again.failures == first.failures
    assert (len(taken), later.failures, later.skipped) == (4, {}, set(first.failures))


def test_the_pieces_of_a_split_message_are_not_repeated():
    notice = Notice("info", "", "a" * 32768 + "413")
    with serving(Web) as (address, taken):
        first = send_notice(f"json://{address}/?overflow=split", Attempt(notice))
        again = send_notice(f"json://{address}/?overflow=split", Attempt(notice, first.receipts))
    assert (taken, failures(again)) == (["aaa"], {"": True})


def test_an_outage_is_told_from_a_refusal():
    with serving(Web) as (address, _):
        busy = send_notice(f"json://{address}/", Attempt(Notice("info", "", "503")))
    nobody = f"127.0.0.1:{free_port()}"
    both = f"json://{nobody}/ mailto://{nobody}?smtp=127.0.0.1&from=me@example.org"
    assert not busy.failures[WHOLE_URL].is_refusal
    down = send_notice(both, Attempt(NOTICE))
    assert failures(down) == {"service 1": False, "me...@example.org": False}
