import pytest

from pixelyard.protocol.commands.table import parse_command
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


@pytest.mark.parametrize(
    ("line", "comment"),
    [
        ("IMAGE ADD 0 AVERAGE", "#pedestal frames"),
        ("IMAGE SENDTO FF", "# to a file"),
        ("FF OPEN run #5", "# its name"),
        ("IDAC configure -DACBIAS 3.5", "#volts"),
        ("Acquire configure -title # -subarray 0 0 8 16", "# -ndr 9"),
        ("Acquire configure -title #1", "#first"),
    ],
)
def test_a_trailing_comment_changes_nothing(line, comment):
    assert parse_command(f"{line} {comment}") == parse_command(line)


def test_text_keeps_its_hashes():
    assert parse_command("IMAGE report step # 1").arguments == {"text": "step # 1"}
    assert parse_command("FF OPEN run #5").arguments == {"target": "run #5"}
