"""Sending each message from a process of its own, which can be killed if its link hangs.

A URL may hold a password, so it goes by standard input, and only its scheme is ever shown.
"""

import logging
import os
import re
import subprocess
import sys

import msgspec

from pixelyard.protocol.wire.alert_attempts import WHOLE_URL, Attempt, Failure, Outcome, Receipt

TIMEOUT_S = 60.0
MISSING = "alerts need apprise 2 or later: pip install --upgrade apprise"
_HEARTBEAT_TIMEOUT_S = 20.0


class _Check(msgspec.Struct, tag=True):
    """An order to the sender: say whether apprise would take a URL."""

    url: str  # an apprise URL


class _Heartbeat(msgspec.Struct, tag=True):
    """An order to the sender: fetch the watcher's URL."""

    url: str  # the configuration's `heartbeat_url`


class _Send(msgspec.Struct, tag=True):
    """An order to the sender: make one attempt at a message."""

    url: str  # an apprise URL
    attempt: Attempt  # the message, and who is not to be sent it


def shown_url(url: str, number: int) -> str:
    """Name a URL by its scheme and its place in the configuration."""
    scheme = re.match(r"([A-Za-z0-9+.-]{1,20})://", url)
    if scheme is None:
        return f"URL {number}"
    return f"{scheme[1]}://... (URL {number})"


def send_notice(url: str, attempt: Attempt) -> Outcome:
    """Make one attempt. If the sender dies or hangs, its receipts so far still count."""
    lines, failure = _run(_Send(url, attempt))
    if not failure:
        return msgspec.json.decode(lines[-1], type=Outcome)
    outcomes = [msgspec.json.decode(line, type=Outcome) for line in lines]
    receipts = frozenset(receipt for outcome in outcomes for receipt in outcome.receipts)
    return Outcome(receipts, {WHOLE_URL: Failure(failure)})


def send_heartbeat(url: str) -> str:
    """Send a heartbeat, and return why that failed, or else ""."""
    lines, failure = _run(_Heartbeat(url))
    return failure or msgspec.json.decode(lines[-1], type=str)


def url_problem(url: str) -> str:
    """Return why apprise would not take a URL, or else "". Nothing is sent."""
    lines, failure = _run(_Check(url))
    return failure or msgspec.json.decode(lines[-1], type=str)


def _run(order: _Check | _Heartbeat | _Send) -> tuple[list[bytes], str]:
    """Run the sender, and return its whole lines of JSON and why it did not finish."""
    command = [sys.executable, "-P", "-m", __name__]
    try:
        done = subprocess.run(
            command, input=msgspec.json.encode(order), capture_output=True, timeout=TIMEOUT_S
        )
    except subprocess.TimeoutExpired as error:
        return (error.stdout or b"").split(b"\n")[:-1], f"no answer in {TIMEOUT_S:g} s"
    except OSError as error:
        return [], f"cannot start the sender: {error.strerror}"
    lines = done.stdout.split(b"\n")[:-1]
    if done.returncode:  # its traceback might show the URL
        return lines, f"the sender ended with status {done.returncode}"
    return lines, ""


def _heartbeat(url: str) -> str:
    import urllib.error
    import urllib.request

    try:
        urllib.request.urlopen(url, timeout=_HEARTBEAT_TIMEOUT_S).close()
    except urllib.error.HTTPError as error:
        return f"the watcher answers {error.code}"
    except OSError:
        return "the watcher cannot be reached"
    return ""


def _check(url: str) -> str:
    try:
        import apprise
    except ImportError:
        return MISSING
    if not hasattr(apprise.NotifyBase, "mark_delivered"):
        return MISSING
    if not apprise.Apprise().add(url):
        return "apprise does not understand it"
    return ""


def _send(url: str, attempt: Attempt) -> Outcome:
    problem = _check(url)
    if problem:
        return Outcome(failures={WHOLE_URL: Failure(problem)})
    from pixelyard.drivers.alerts.answers import Answers
    from pixelyard.drivers.alerts.recipients import AlertDelivery, services_of

    def report(receipt: Receipt) -> None:
        _report(Outcome(frozenset([receipt])))

    answers = Answers()
    answers.listen()
    return AlertDelivery(url, attempt, answers, report).send(services_of(url))


def _report(value: Outcome | str) -> None:
    os.write(1, msgspec.json.encode(value) + b"\n")


def _main() -> None:
    logging.disable()
    sys.stdout = sys.stderr  # whatever a service prints must not mix with the reports
    match msgspec.json.decode(sys.stdin.buffer.read(), type=_Check | _Heartbeat | _Send):
        case _Check(url):
            _report(_check(url))
        case _Heartbeat(url):
            _report(_heartbeat(url))
        case _Send(url, attempt):
            _report(_send(url, attempt))


if __name__ == "__main__":
    _main()
