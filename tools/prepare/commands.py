"""Print the command reference, as Markdown."""

from pixelyard.protocol.commands.help import reference_page
from pixelyard.tools.arguments import Parser


def main(arguments: list[str]) -> int:
    Parser("commands", __doc__, "| less").parse_args(arguments)
    print(reference_page(), end="")
    return 0
