import pytest

from pixelyard.protocol.commands.grammar import Arg, Command, Option, described, real, switch, whole
from pixelyard.protocol.errors import CommandError

MOVE = Command("move", "", (Arg("to", whole(0, 16)), Arg("notes", list, [], rest=True)))
SET = Command("set", "", options=(Option("speed", real(0, 1), ""), Option("axes", list, "", True)))


def test_arguments_and_their_defaults():
    assert MOVE.usage() == "move TO [NOTES...]"
    assert MOVE.parse(["0X10"]) == {"to": 16, "notes": []}
    assert MOVE.parse(["010", "a", "b"]) == {"to": 10, "notes": ["a", "b"]}
    assert [switch(word) for word in ("ON", "no")] == [True, False]


def test_an_option_of_several_words_ends_at_the_next_option():
    assert SET.parse(["-AXES", "x", "y", "-speed", "1"]) == {
        "changes": {"axes": ["x", "y"], "speed": 1}
    }


@pytest.mark.parametrize(
    ("command", "words", "why"),
    [
        (MOVE, [], "missing to"),
        (MOVE, ["17"], "to: 17 is outside 0 to 16"),
        (Command("stop", ""), ["now"], "too many words"),
        (SET, ["-speed"], "needs a value"),
        (SET, ["-speed", "nan"], "outside"),
        (SET, ["-sped", "1"], "did you mean speed"),
    ],
)
def test_refusals(command, words, why):
    with pytest.raises(CommandError, match=why):
        command.parse(words)


def test_cget_gives_one_value_or_all():
    assert described({"speed": 1.0, "name": "a b"}, "") == "-speed 1 -name {a b}"
    assert described({"Speed": 0.5}, "speed") == "0.5"
