import pytest

from pixelyard.protocol.commands import parse_command
from pixelyard.protocol.errors import CommandError


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("Acquire2 GO", ("acquire", 2, "")),
        ("7 status", ("camera", 7, "")),
        ("FF0 close", ("out", 0, "ff")),
        ("out quicklook close", ("out", None, "ql")),
        ("tcl puts {", ("general", None, "")),
    ],
)
def test_the_first_words_name_the_object(line, expected):
    parsed = parse_command(line)
    assert (parsed.family.name, parsed.number, parsed.destination) == expected


@pytest.mark.parametrize(
    ("line", "why"),
    [
        (" ", "empty"),
        ("aquire go", "did you mean acquire"),
        ("ff", "needs a command"),
        ("1 x", "bad command"),
    ],
)
def test_refusals(line, why):
    with pytest.raises(CommandError, match=why):
        parse_command(line)
