"""Show a camera's live frames, or an array's quick look, in a window. q closes it."""

from pathlib import Path

from pixelyard.protocol.commands.grammar import real, whole
from pixelyard.tools.arguments import Parser, checked


def _parser() -> Parser:
    parser = Parser("postshow", __doc__, "-c 1 -m 2")
    add = parser.add_argument
    which = parser.add_mutually_exclusive_group(required=True)
    which.add_argument("-c", type=checked(whole(1, 255)), metavar="N", help="a camera")
    which.add_argument("-a", type=checked(whole(1, 255)), metavar="N", help="an array")
    add("-m", type=checked(whole(1, 64)), default=1, metavar="MODULO", help="every MODULOth pixel")
    add("-q", action="store_true", help="do not print each frame's caption")
    add("--snapshot", type=Path, metavar="FILE", help="write one .png or .jpg, with no window")
    add("--timeout", type=checked(real(0, 1e6)), default=10, metavar="S", help="for a snapshot")
    parser.add_name()
    return parser


def main(arguments: list[str]) -> int:
    options = _parser().parse_args(arguments)
    from pixelyard.tools.operate.postshow_viewer import run

    return run(options)
