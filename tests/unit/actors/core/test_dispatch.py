import pytest

from pixelyard.actors.core.dispatch import Dispatch
from pixelyard.actors.core.monitor import ArrayError, ErrorState
from pixelyard.protocol.array.messages import GoRefused
from pixelyard.protocol.config.system import ArrayConfig, CameraConfig, Config
from pixelyard.protocol.wire.messages import ActorStatus, Call, Down, Reply
from pixelyard.protocol.wire.queue_wire import ACCEPTED, REFUSED
from support.replier import USER


class Lab:
    def __init__(self):
        arrays = ArrayConfig(1, "sim"), ArrayConfig(2, "sim")
        config = Config(array=arrays, camera=(CameraConfig(3, "sim"),))
        self.error_state, self.sent = ErrorState(), []
        self.statuses = {name: ActorStatus(name, "", 1, "running") for name in config.instruments()}
        self.dispatch = Dispatch(config, self.error_state, self.tell, self.statuses.get)

    def tell(self, address, message):
        self.sent.append((address, message))
        return True

    def send(self, line):
        self.sent.clear()
        self.dispatch.request(USER, line)
        return [address for address, message in self.sent if isinstance(message, Call)]

    def answer(self, source, text, code=ACCEPTED, **fields):
        self.sent.clear()
        self.dispatch.reply(Reply(USER, code, text, source, **fields))

    @property
    def reply(self):
        (reply,) = [message for address, message in self.sent if address == USER.gateway]
        return reply


@pytest.fixture
def lab(clock):
    return Lab()


@pytest.mark.parametrize(
    ("line", "targets"),
    [
        ("Acquire2 wait", ["array2"]),
        ("Acquire wait", ["array1", "array2"]),
        ("Acquire cget", ["array1"]),
        ("CLOCK sync", ["array1"]),
        ("camera ping", ["camera3"]),
        ("SM status", ["monitor"]),
        ("Acquire1 abort", ["macros", "array1"]),
        ("1 ping", []),
    ],
)
def test_where_commands_go(lab, line, targets):
    assert lab.send(line) == targets


def test_arrays_go_together_once_all_have_agreed(lab, clock):
    lab.send("Acquire go")
    assert all(call.rehearsal for _, call in lab.sent)
    lab.answer("array2", "ready")
    assert lab.sent == []
    lab.answer("array1", "ready")
    starts = [(call.rehearsal, call.together_at) for _, call in lab.sent]
    assert starts == [(False, clock.time() + 0.3)] * 2


def test_one_refusal_stops_them_all(lab):
    lab.send("Acquire go")
    lab.answer("array1", "ready")
    lab.answer("array2", "no room", REFUSED)
    assert (lab.reply.code, lab.reply.text) == (REFUSED, "array2: no room")


@pytest.mark.parametrize(
    ("line", "told"),
    [
        ("acquire2 GO -exposures 3", ["array2"]),
        ("Acquire go {", ["array1", "array2"]),
        ("Acquire7 go", []),
        ("Acquire1 configure go", []),
        ("3 go", []),
        ("", []),
    ],
)
def test_arrays_hear_of_a_go_that_never_reached_them(lab, line, told):
    assert lab.send(line) == []
    assert [name for name, message in lab.sent if isinstance(message, GoRefused)] == told


@pytest.mark.parametrize("is_cut_off_first", [True, False])
def test_an_array_that_was_cut_off_hears_of_it_before_the_next_wait(lab, is_cut_off_first):
    running, cut_off = lab.statuses["array1"], ActorStatus("array1", "", 1, "unreachable")
    if is_cut_off_first:
        lab.statuses["array1"] = cut_off
    lab.send("Acquire1 go")
    lab.statuses["array1"] = cut_off
    lab.dispatch.down(Down("array1", "its node is unreachable", unreachable=True))
    assert lab.reply.code == REFUSED
    lab.statuses["array1"] = running
    lab.send("Acquire1 wait")
    assert [type(message) for _, message in lab.sent] == [GoRefused, Call]
    lab.answer("array1", "the last go was refused", REFUSED)
    lab.send("Acquire1 wait")
    assert [type(message) for _, message in lab.sent] == [Call]


def test_the_arrays_replies_and_files_are_joined(lab):
    lab.send("Acquire wait")
    lab.answer("array2", "b", files=["/b"], is_incomplete=True)
    lab.answer("array1", "a", files=["/a"])
    assert (lab.reply.text, lab.reply.files) == ("array1: a; array2: b", ["/a", "/b"])
    assert lab.reply.is_incomplete


def test_a_command_is_answered_when_its_actor_dies(lab):
    lab.send("3 blockAverage")
    lab.dispatch.down(Down("camera3", "node of it crashed"))
    assert (lab.reply.code, lab.reply.text) == (REFUSED, "camera3 went down: node of it crashed")


def test_error_stops_the_arrays_but_not_the_cameras(lab):
    lab.error_state.own = ArrayError("array1: aborted")
    assert lab.send("Acquire2 go") == []
    assert lab.reply.text == "array1: aborted; give SM RECOVER"
    assert (lab.send("Acquire2 status"), lab.send("3 ping")) == (["array2"], ["camera3"])


def test_only_stop_and_abort_pass_an_array_that_is_down(lab):
    lab.statuses["array1"] = ActorStatus("array1", "", 1, "restarting", cause="cable out")
    assert lab.send("Acquire go") == []
    assert lab.reply.text == "array1 is restarting: cable out"
    assert lab.send("Acquire stop") == ["array1", "array2"]


def test_commands_wait_in_order_for_a_camera_that_is_starting(lab):
    running = lab.statuses.pop("camera3")
    assert lab.send("3 openSHM") == []
    lab.statuses["camera3"] = running
    assert lab.send("3 ping") == []
    lab.dispatch.send_waiting()
    assert [call.verb for _, call in lab.sent] == ["openSHM", "ping"]


def test_they_are_refused_if_it_never_starts(lab, clock):
    lab.statuses["camera3"] = ActorStatus("camera3", "", 1, "restarting", cause="no room")
    lab.send("3 ping")
    lab.dispatch.send_waiting()
    assert lab.sent == []
    clock.sleep(31)
    lab.dispatch.send_waiting()
    assert (lab.reply.text, lab.dispatch.has_waiting) == ("camera3 is restarting: no room", False)
