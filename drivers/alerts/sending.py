"""Each message is sent by a process of its own, which can be killed if its link hangs.

A URL may hold a password, so it goes by standard input, and only its scheme is ever shown.
"""

import json
import logging
import re
import subprocess
import sys

TIMEOUT_S = 60.0
MISSING = "alerts need apprise: pip install apprise"
_HEARTBEAT_TIMEOUT_S = 20.0


def shown_url(url: str) -> str:
    scheme = re.match(r"([A-Za-z0-9+.-]{1,20})://", url)
    if scheme is None:
        return "a URL with no scheme"
    return f"{scheme[1]}://..."


def send_notice(url: str, level: str, title: str, body: str) -> str:
    """Returns why it was not sent, or else nothing."""
    return _run("notice", url, level, title, body)


def send_heartbeat(url: str) -> str:
    return _run("heartbeat", url)


def url_problem(url: str) -> str:
    """Why apprise would not take it. Nothing is sent."""
    return _run("check", url)


def _run(*words: str) -> str:
    command = [sys.executable, "-P", "-m", __name__]
    try:
        done = subprocess.run(
            command, input=json.dumps(words), capture_output=True, text=True, timeout=TIMEOUT_S
        )
    except subprocess.TimeoutExpired:
        return f"no answer in {TIMEOUT_S:g} s"
    except OSError as error:
        return f"cannot start the sender: {error.strerror}"
    if done.returncode:  # its traceback might show the URL
        return f"the sender ended with status {done.returncode}"
    return done.stdout.strip()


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


def _notice(url: str, *message: str) -> str:
    try:
        import apprise
    except ImportError:
        return MISSING
    logging.disable()
    service = apprise.Apprise()
    if not service.add(url):
        return "apprise does not understand it"
    if not message:
        return ""
    level, title, body = message
    kind, text = apprise.NotifyType(level), apprise.NotifyFormat.TEXT
    if service.notify(body, title, kind, body_format=text):
        return ""
    return "it cannot be reached, or refuses the message"


if __name__ == "__main__":
    _what, *_arguments = json.load(sys.stdin)
    print(_heartbeat(*_arguments) if _what == "heartbeat" else _notice(*_arguments))
