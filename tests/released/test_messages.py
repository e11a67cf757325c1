"""A release's messages are understood, and its nodes can work with this version's."""

import json
import shutil

import msgpack
import pytest
import zmq

from released import differences, internals, nodes, types_of
from support import free_port, until
from support.arrays import read

# These are neither stored nor sent to another node, so they never meet another version.
WITHIN_ONE_PROCESS = {"Script", "Lost", "CaptureEnded", "End", "FindUnrecordedJobs"}


@pytest.fixture(scope="module")
def sent(files):
    """The envelopes that each of the release's nodes sent."""
    return msgpack.unpackb((files / "envelopes.msgpack").read_bytes())


@pytest.fixture
def keys(files):
    return json.loads((files / "public_keys.json").read_text())


@pytest.fixture
def context():
    context = zmq.Context()
    yield context
    context.destroy(linger=0)


@pytest.fixture
def start_node(files, keys, tmp_path):
    """Starts one node of this version, with the release's key file."""
    started = []

    def start(here, port):
        shutil.copy(files / f"{here}.key", tmp_path)
        started.append(nodes.node(tmp_path, here, port, keys))
        return started[-1].start()

    yield start
    for rig in started:
        rig.stop()
        print(rig.log.read_text()[-4000:])


def secret_key(files, name):
    return bytes.fromhex((files / f"{name}.key").read_text().split()[-1])


def all_carried(envelopes, name):
    return [fields for envelope in envelopes for fields in nodes.carried(envelope, name)]


def final_replies(envelopes):
    """The reply that ended each request. One that was sent again counts once."""
    replies = [reply for reply in all_carried(envelopes, "Reply") if reply["code"] in (1, 2, 999)]
    return list({reply["origin"]["client"]: reply for reply in replies}.values())


def test_every_message_that_can_leave_its_process_keeps_every_field(files):
    internals.message_types()
    changes = []
    for name, data in msgpack.unpackb((files / "messages.msgpack").read_bytes()).items():
        if name in WITHIN_ONE_PROCESS:
            continue
        try:
            again = internals.encode(internals.decode(data))
        except Exception as error:
            changes.append(f"{name}: {error}")
        else:
            changes += differences(msgpack.unpackb(data), msgpack.unpackb(again), name)
    assert not changes, "\n".join(changes)


def test_a_controller_hears_a_released_node(files, keys, sent, context, start_node):
    port = free_port()
    controller = start_node("near", port)
    far = context.socket(zmq.DEALER)
    far.curve_secretkey = secret_key(files, "far")
    far.curve_publickey = bytes.fromhex(keys["far"])
    far.curve_serverkey = bytes.fromhex(keys["near"])
    far.connect(f"tcp://127.0.0.1:{port}")
    for envelope in sent["far"]:
        far.send(envelope)
    answers = []
    pulse = [envelope for envelope in sent["far"] if nodes.carried(envelope, "Pulse")][-1]

    def has_answered():
        """It asks for the node's jobs only once its own catalogue is open."""
        far.send(pulse)
        while far.poll(100):
            answers.append(far.recv())
            assert not answers[-1].startswith(b"refused"), answers[-1]
        return all_carried(answers, "Receipt") and all_carried(answers, "Beat")[-1]["jobs_after"]

    until(has_answered)
    for name in ("Beat", "Receipt"):
        then, now = (types_of(all_carried(each, name)[-1]) for each in (sent["near"], answers))
        assert list(differences(then, now, name)) == []
    image, header = read(controller.data / "dhs" / "far_0001.fits", ("SCI", 1))
    assert (image.size, header["OBSERVER"]) == (4 * 8 * 16, "A. N. Other")
    assert controller.actors()["array1/router"]["node"] == "far"


def test_a_node_obeys_a_released_controller(files, sent, context, start_node):
    near = context.socket(zmq.ROUTER)
    near.curve_secretkey = secret_key(files, "near")
    near.curve_server = True
    start_node("far", near.bind_to_random_port("tcp://127.0.0.1"))
    controller = ReleasedController(near, sent["near"])
    then = final_replies(sent["far"])
    for number, reply in enumerate(then):
        now = controller.command(number)
        assert now["code"] == reply["code"], now["text"]
    assert final_replies(controller.heard)[1]["text"] == then[1]["text"]
    for name in ("Pulse", "Parcel", "Reply"):
        old, new = (all_carried(each, name)[-1] for each in (sent["far"], controller.heard))
        assert old.keys() <= new.keys(), name


class ReleasedController:
    """Sends the envelopes that the release's controller sent, addressed to the present session."""

    def __init__(self, socket, envelopes):
        self.heard = []
        self._socket = socket
        self._connection = None
        self._receipt = all_carried(envelopes, "Receipt")[0]
        self._commands = {
            nodes.fields_of(envelope)["first"]: envelope
            for envelope in envelopes
            if len(nodes.fields_of(envelope)["items"]) == 1
        }

    def command(self, number):
        """Give a command until the node has ended it, and return that reply."""

        def is_answered():
            self._exchange(number)
            return len(final_replies(self.heard)) > number

        until(is_answered, what=f"the reply to command {number}")
        return final_replies(self.heard)[number]

    def _exchange(self, number):
        while self._socket.poll(0):
            self._connection, envelope = self._socket.recv_multipart()
            self.heard.append(envelope)
        if self.heard:
            self._socket.send_multipart([self._connection, self._envelope(number)])

    def _envelope(self, number):
        latest = nodes.fields_of(self.heard[-1])
        version, name, fields = msgpack.unpackb(self._commands[number])
        fields |= {"to_session": latest["session"], "echo_s": latest["sent_s"], "loose": b""}
        fields["acknowledged"] = latest["first"] + len(latest["items"])
        for parcel in all_carried(self.heard, "Parcel"):
            receipt = self._receipt | {"name": parcel["name"], "received": parcel["size"]}
            fields["loose"] = msgpack.packb([version, "Receipt", receipt])
        return msgpack.packb([version, name, fields])
