"""Coverage-guided fuzzing of one parser. It needs atheris: pip install atheris."""

import sys
from contextlib import suppress
from pathlib import Path

import atheris

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
with atheris.instrument_imports(include=["pixelyard"], exclude=["pixelyard.imaging.kernels"]):
    from pixelyard import PixelyardError
    from support.parsers import PARSERS

name, *flags = sys.argv[1:]
parse, sample = PARSERS[name]
Path(name).mkdir()
Path(name, "sample").write_bytes(sample)


def attempt(data):
    with suppress(PixelyardError):
        parse(data)


atheris.Setup([sys.argv[0], name, "-timeout=5", "-verbosity=1", *flags], attempt)
atheris.Fuzz()
