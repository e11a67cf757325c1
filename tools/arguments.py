"""Argument parsing that the subcommands share."""

import argparse
import os
import sys
from collections.abc import Callable, Iterable, Sequence
from typing import NoReturn, TypeVar

from pixelyard.protocol.errors import CommandError, one_line

Value = TypeVar("Value")


class Parser(argparse.ArgumentParser):
    """A subcommand's parser. Its help ends with an example, and its errors are one line."""

    def __init__(self, name: str, description: str | None, example: str) -> None:
        super().__init__(
            f"pixelyard {name}",
            description=description,
            epilog=f"example:\n  pixelyard {name} {example}",
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        self._words: Sequence[str] = ()

    def add_name(self) -> None:
        self.add_argument(
            "--name", help="the system's name (default: $PIXELYARD_NAME or pixelyard)"
        )

    def parse_args(self, args: Sequence[str]) -> argparse.Namespace:  # type: ignore[override]
        self._words = args
        return super().parse_args(args)

    def parse_intermixed_args(  # type: ignore[override]
        self, args: Sequence[str]
    ) -> argparse.Namespace:
        self._words = args
        return super().parse_intermixed_args(args)

    def error(self, message: str) -> NoReturn:
        raise CommandError(message + (self._hint() or "; try --help"))

    def _hint(self) -> str:
        """Return a guess at the first unknown flag, or an empty string.

        Such a flag may be the cause of any error, such as that another is missing.
        """
        from pixelyard.protocol.commands.suggestions import suggestions

        flags = self._option_string_actions
        for word in self._words:
            flag = word.partition("=")[0]
            if flag == "--":
                break
            if flag.startswith("-") and flag not in flags and (meant := suggestions(flag, flags)):
                return f"; did you mean {' or '.join(meant)} for {flag}?"
        return ""


def checked(parse: Callable[[str], Value]) -> Callable[[str], Value]:
    """Turn one of the command grammar's parsers into an argparse type."""

    def convert(word: str) -> Value:
        try:
            return parse(word)
        except CommandError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return convert


def say_notes(command: str, notes: Iterable[str]) -> None:
    """Say on standard error what was assumed or left out, each thing once."""
    for note in dict.fromkeys(notes):
        print(f"pixelyard {command}: note: {one_line(note)}", file=sys.stderr)


def refuse_repeats(paths: Iterable["os.PathLike[str]"]) -> None:
    """Raise CommandError if a file is named twice, under any name."""
    seen = set()
    for path in map(os.path.realpath, paths):
        if path in seen:
            raise CommandError(f"{path} is given twice")
        seen.add(path)
