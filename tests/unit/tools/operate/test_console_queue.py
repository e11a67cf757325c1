import pytest

from pixelyard.tools.operate.console_queue import ConsoleQueue


def waiting_for(line, *behind):
    queue = ConsoleQueue()
    queue.add_script([line, *behind], 0)
    assert queue.start_next(0) == line
    return queue


def the_rest(queue):
    lines = []
    while queue:
        queue.finish()
        lines.append(queue.start_next(100))
    return lines


@pytest.mark.parametrize("line", ["Acquire1 wait", "source night.tcl", "tcl after 9000"])
@pytest.mark.parametrize(("typed", "sent"), [("ABORT", "Acquire abort"), ("acquire2 -stop",) * 2])
def test_abort_and_stop_go_past_a_wait_and_the_lines_behind_it(line, typed, sent):
    queue = waiting_for(line)
    for text in ("1 ping", typed, "recover"):
        queue.add_typed(text)
    assert queue.start_next(1) is None
    assert [queue.take_interruption(1), queue.take_interruption(1)] == [sent, None]
    assert the_rest(queue) == ["1 ping", "SM RECOVER"]


def test_stop_goes_past_a_go_only_if_that_is_stuck():
    queue = waiting_for("Acquire1 go")
    queue.add_typed("stop")
    assert queue.take_interruption(1) is None
    assert queue.take_interruption(3) == "Acquire stop"


def test_a_script_keeps_its_order_even_if_it_comes_in_pieces():
    queue = waiting_for("Acquire1 wait", "stop", "Acquire1 go")
    queue.add_script(["abort"], 0.01)
    queue.add_script(["Acquire1 go", "stop"], 5)
    assert queue.take_interruption(9) is None
    assert [line.split()[1] for line in the_rest(queue)] == ["stop", "go", "abort", "go", "stop"]


def test_a_late_line_in_a_pipe_interrupts():
    queue = waiting_for("Acquire1 wait", "1 ping")
    queue.add_script(["abort", "recover"], 5)
    assert queue.take_interruption(5) == "Acquire abort"


def test_dropping_the_queue_spares_an_abort():
    queue = waiting_for("Acquire1 go", "1 ping")
    queue.add_typed("abort")
    assert queue.drop_queued() == ["1 ping"]
    assert the_rest(queue) == ["Acquire abort"]
