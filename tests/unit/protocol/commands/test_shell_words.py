import shlex

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pixelyard.protocol.commands.shell_words import command_line, other_reading
from pixelyard.protocol.commands.table import parse_command
from pixelyard.protocol.errors import CommandError

SET = "Acquire1 configure "


@pytest.mark.parametrize(
    "typed",
    [
        "'Acquire1 configure -ndr 4'",
        SET + "'-ndr 4 -coadds 2'",
        SET + "-object 'M42 -ndr 4'",
        SET + "-object {NGC 1068}",
        SET + "-object '\"NGC 1068\"'",
        SET + "-object --wait",
        SET + "-subarray '{0 0 8 16} {8 8 8 16}' -destination 'fitsfile a'",
        "IDAC1 configure -VRESET -40",
        "1 add 'a.raw 10 0 0 0'",
        "source a.tcl '1 2' --wait",
        "tcl 'puts a; puts b'",
    ],
)
def test_what_is_a_command_when_joined_stays_as_it_is(typed):
    assert command_line(shlex.split(typed)) == " ".join(shlex.split(typed))


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        (SET + "-object 'NGC 1068' -title ''", SET + "-object {NGC 1068} -title {}"),
        (SET + "-title '-x y' '-ndr 4'", SET + "-title {-x y} -ndr 4"),
        (SET + "-object 'a b' -title {c d}", SET + "-object {a b} -title {c d}"),
        (SET + "-object 'a b' -title '{c d}' --wait", SET + "-object {a b} -title {c d}"),
        ("'Acquire1 configure -object' 'a b'", SET + "-object {a b}"),
        (SET + "-destination fitsfile 'a b/c'", SET + "-destination {fitsfile {a b/c}}"),
        ("1 add 'a b.raw' 10 0 -40 0", "1 add {a b.raw} 10 0 -40 0"),
        ("1 ping --wait", "1 ping"),
    ],
)
def test_otherwise_an_argument_is_one_word(typed, meant):
    assert parse_command(command_line(shlex.split(typed))) == parse_command(meant)


@given(st.text(' {}"\\$[]éx1', max_size=12))
def test_any_text_arrives_as_it_was_typed(text):
    title = f"x x{text}x"
    line = command_line(["Acquire1", "configure", "-title", title, "-ndr", "2"])
    assert parse_command(line).arguments == {"changes": {"title": title, "ndr": 2}}


@pytest.mark.parametrize(
    ("typed", "why"),
    [
        (SET + "-object 'NGC 1068' -ndr 0", "-ndr: 0 is outside"),
        (SET + "-object {NGC 1068} '-ndr 0'", "-ndr: 0 is outside"),
        ("1 add 'a.raw 0 0 0 0'", "frames: 0 is outside"),
    ],
)
def test_a_refusal_names_the_real_mistake(typed, why):
    with pytest.raises(CommandError, match=why):
        parse_command(command_line(shlex.split(typed)))


def test_quotes_that_would_have_changed_the_command_are_found():
    assert other_reading(shlex.split(SET + "-title 'Run #5'")) == SET + "-title {Run #5}"
    assert other_reading(shlex.split(SET + "-subarray '0 0 8 16'")) is None
    assert other_reading(shlex.split(SET + "-title 'a b'")) is None
