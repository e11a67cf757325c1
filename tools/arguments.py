"""Argument parsing that the subcommands share."""

import argparse
from collections.abc import Callable
from typing import NoReturn, TypeVar

from pixelyard.protocol.errors import CommandError

Value = TypeVar("Value")


class Parser(argparse.ArgumentParser):
    """Its help ends with an example, and its errors are one line."""

    def __init__(self, name: str, description: str | None, example: str) -> None:
        super().__init__(
            f"pixelyard {name}",
            description=description,
            epilog=f"example:\n  pixelyard {name} {example}",
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )

    def add_name(self) -> None:
        self.add_argument(
            "--name", help="the system's name (default: $PIXELYARD_NAME or pixelyard)"
        )

    def error(self, message: str) -> NoReturn:
        raise CommandError(f"{message}; try --help")


def checked(parse: Callable[[str], Value]) -> Callable[[str], Value]:
    """One of the command grammar's parsers, as an argparse type."""

    def convert(word: str) -> Value:
        try:
            return parse(word)
        except CommandError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return convert
