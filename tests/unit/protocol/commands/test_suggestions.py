import pytest

from pixelyard.protocol.array.controller_options import parsed_options
from pixelyard.protocol.commands.table import parse_command
from pixelyard.protocol.errors import CommandError


def refusal(line):
    with pytest.raises(CommandError) as caught:
        changes = parse_command(line).arguments["changes"]
        parsed_options((), changes["controller"])  # the array judges options that are not ours
    return str(caught.value)


@pytest.mark.parametrize(
    ("line", "meant"),
    [
        ("Acquire1 configure -exptime 3", "integrate? (-integrate is in milliseconds)"),
        ("Acquire1 configure -exptme 3", "integrate?"),
        ("Acquire1 configure -exposure 3", "integrate or exposures?"),
        ("Acquire1 configure -nrd 3", "ndr?"),
        ("Acquire1 configure -dest data", "destination?"),
        ("Acquire1 configure -mode CDS", "arc_d?"),
        ("Acquire1 stauts", "status?"),
        ("Acquire1 start", "go?"),
        ("Acquire1 ndr 4", "configure -ndr?"),
        ("Acquire1 recover", "SM recover?"),
        ("array2 go", "acquire2?"),
        ("camrea2 ping", "camera2?"),
        ("go", "Acquire go?"),
        ("camera1 intlmit 1", "intLimit?"),
    ],
)
def test_slips_synonyms_and_beginnings(line, meant):
    assert f"; did you mean {meant}" in refusal(line)


@pytest.mark.parametrize("option", ["filter", "gain", "readtime", "ra", "temp", "-", "x" * 9000])
def test_with_nothing_near_the_choices_are_listed(option):
    assert "'; the choices are mode, ndr, " in refusal(f"Acquire1 configure -{option} 1")


def test_a_bare_camera_number_gets_hotms_own_words():
    assert refusal("1 pnig") == "bad command: pnig"
