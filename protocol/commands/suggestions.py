"""What someone who typed an unknown word may have meant. No guess is better than a wrong one."""

from collections.abc import Iterable

MAX_WORD_LETTERS = 40
_MAX_SUGGESTIONS = 3
_MIN_PREFIX_LETTERS = 3
_LETTERS_FOR_ONE_SLIP = 4
_LETTERS_FOR_TWO_SLIPS = 9

# What other systems call our words. One counts only where our word would be accepted.
# All are written without dashes or underscores.
_SYNONYMS = {
    # Options
    "integrate": "exptime exp expose exposure exposuretime texp time itime inttime tint dit "
    "integration integrationtime acquiretime",
    "exposures": "exposure nexp nexposures count repeat repeats frames nframes numimages nimages",
    "ndr": "reads nreads numreads samples nsamp nsamples fowler nfowler",
    "coadds": "ncoadd ncoadds ndit",
    "mode": "readmode sampmode sampling",
    "subarray": "roi window region subframe box crop",
    "destination": "output out file filename prefix path dir directory",
    "object": "target name source",
    "obstype": "imagetyp imagetype imgtype frametype type",
    "convert": "dtype datatype bitpix",
    "keepraw": "raw saveraw",
    "sequence": "obsid dataset",
    "discard": "skip drop",
    "arcd": "cds fowler mcds",
    "arcs": "single",
    "ramp": "utr sutr slope",
    "fitsfile": "file fits disk",
    "fitssocket": "socket tcp",
    # Commands and their objects
    "go": "start run expose exposure take acquire observe trigger",
    "stop": "halt end finish",
    "abort": "cancel kill",
    "configure": "set setup",
    "cget": "get show query",
    "status": "state info ps",
    "recover": "reset clear",
    "acquire": "array detector",
    "sm": "monitor",
    "help": "? man",
    "add": "collect record capture go start",
    "endall": "stop abort",
    "cleanslot": "cancel remove",
    "setcamera": "set configure shutter gain exposure exptime",
    "exit": "quit",
    "shutter": "exposure exptime exposuretime",
    # Subcommands and their flags
    "run": "start serve",
    "init": "new create",
    "check": "validate verify",
    "history": "jobs log logs",
    "console": "shell repl",
    "postshow": "show view display",
    "output": "out",
    "out": "output",
    "scheduler": "dask cluster",
    "wait": "follow block",
}


def suggestions(word: str, known: Iterable[str]) -> list[str]:
    """Return the few of `known` that `word` is a synonym, a misspelling or the beginning of.

    Letter case and leading dashes do not count. They are spelt as in `known`.
    """
    typed = _plain(word[:MAX_WORD_LETTERS])
    names = {_plain(name): name for name in known}
    synonyms = {plain: _SYNONYMS.get(plain, "").split() for plain in names}
    found = (
        [plain for plain in names if plain == typed]
        or [plain for plain in names if typed in synonyms[plain]]
        or _misspelt(typed, names)
        or _begun(typed, names)
        or [plain for plain in names if _misspelt(typed, _long_ones(synonyms[plain]))]
    )
    return [names[plain] for plain in found[:_MAX_SUGGESTIONS]]


def did_you_mean(suggested: list[str]) -> str:
    """Return the end of an error message, which is empty if there is nothing to suggest."""
    if not suggested:
        return ""
    return f"; did you mean {' or '.join(suggested)}?"


def _plain(word: str) -> str:
    return word.lower().replace("-", "").replace("_", "")


def _long_ones(words: list[str]) -> list[str]:
    """Return the longer words. Too many unrelated words are one slip from a short synonym."""
    return [word for word in words if len(word) > _LETTERS_FOR_ONE_SLIP + 1]


def _begun(typed: str, names: Iterable[str]) -> list[str]:
    if len(typed) < _MIN_PREFIX_LETTERS:
        return []
    return [name for name in names if name.startswith(typed)]


def _misspelt(typed: str, names: Iterable[str]) -> list[str]:
    """Return the names that are fewest slips away, if that is few enough for their length."""
    near = {}
    for name in names:
        slips = _slips(typed, name)
        if slips <= _allowed_slips(typed, name):
            near[name] = slips
    return [name for name, slips in near.items() if slips == min(near.values())]


def _allowed_slips(typed: str, name: str) -> int:
    letters = max(len(typed), len(name))
    if letters >= _LETTERS_FOR_TWO_SLIPS:
        return 2
    if letters >= _LETTERS_FOR_ONE_SLIP or sorted(typed) == sorted(name):
        return 1
    return 0


def _slips(typed: str, name: str) -> int:
    """Count letters added, dropped or changed, and neighbours swapped (optimal string alignment).

    difflib's ratio cannot stand in for it: it has `exptime` nearer `rtime` than `og` is to `go`.
    """
    rows = [list(range(len(name) + 1))]
    for i, letter in enumerate(typed, 1):
        above, row = rows[-1], [i]
        for j, wanted in enumerate(name, 1):
            fewest = min(above[j] + 1, row[j - 1] + 1, above[j - 1] + (letter != wanted))
            if i > 1 and j > 1 and (typed[i - 2], letter) == (wanted, name[j - 2]):
                fewest = min(fewest, rows[-2][j - 2] + 1)
            row.append(fewest)
        rows.append(row)
    return rows[-1][-1]
