import asyncio
import time

from pixelyard.actors.gateways.web.page_commands import TOO_LATE, PageCommand, PageCommands
from pixelyard.protocol.wire.messages import Origin, Reply
from pixelyard.protocol.wire.queue_wire import ACCEPTED


def answers_to(*commands):
    """Give them all at once. Each reply is the number of commands carried out by then."""
    asked = []

    async def ask(line):
        asked.append(line)
        count = len(asked)
        await asyncio.sleep(0)
        return [Reply(Origin("web", "", 1), ACCEPTED, str(count))]

    async def give():
        page = PageCommands(ask)
        return await asyncio.gather(*map(page.answer, commands))

    return [answer["lines"][0] for answer in asyncio.run(give())]


def test_copies_of_a_command_share_one_answer_however_late_they_are():
    copies = PageCommand("Acquire go", "a"), PageCommand("Acquire go", "a", by_s=0)
    assert answers_to(*copies, PageCommand("Acquire go", "b")) == ["1", "1", "2"]
    assert answers_to(PageCommand("Acquire go"), PageCommand("Acquire go")) == ["1", "2"]


def test_a_command_that_comes_late_is_not_carried_out():
    late, prompt = (PageCommand("Acquire go", by_s=time.time() + left_s) for left_s in (-1, 600))
    assert answers_to(late, prompt) == [TOO_LATE, "1"]
