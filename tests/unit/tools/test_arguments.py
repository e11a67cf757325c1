import pytest

from pixelyard.protocol.errors import CommandError
from pixelyard.tools.arguments import Parser


@pytest.mark.parametrize(
    ("words", "ending"),
    [
        (["--mdoe", "a"], "did you mean --mode for --mdoe?"),
        (["--mode", "a", "-name=b"], "did you mean --name for -name?"),
        (["--mode", "a", "--banana"], "--banana; try --help"),
    ],
)
def test_an_unknown_flag_gets_a_hint_only_if_one_is_near(words, ending):
    parser = Parser("x", None, "")
    parser.add_name()
    parser.add_argument("--mode", required=True)
    for parse in (parser.parse_args, parser.parse_intermixed_args):
        with pytest.raises(CommandError) as caught:
            parse(words)
        assert str(caught.value).endswith(ending)
