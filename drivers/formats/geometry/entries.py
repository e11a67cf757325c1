"""JSON, YAML and XML files as one kind of tree, in which each value knows its line."""

import json
import math
from dataclasses import dataclass, field
from pathlib import Path
from xml.parsers import expat

import yaml

from pixelyard.drivers.formats.text_files import NamedFileError, read_text

MAX_NESTING = 16
MAX_VALUES = 200_000


def folded(name: str) -> str:
    """Fold a name, so that `camera_matrix` and `cameraMatrix` are the same."""
    return "".join(letter for letter in name.lower() if letter.isalnum())


@dataclass
class TreeEntry:
    """A word, a list of `items`, or a table of `fields`. `where` is FILE or FILE:LINE."""

    name: str
    where: str
    word: str = ""
    items: list["TreeEntry"] = field(default_factory=list)
    fields: dict[str, "TreeEntry"] = field(default_factory=dict)

    def error(self, problem: str) -> NamedFileError:
        """Return an error that names this entry and its place."""
        return NamedFileError(": ".join(filter(None, [self.where, self.name[:40], problem])))

    def add(self, entry: "TreeEntry") -> None:
        """Add a field. Refuse one whose very name has been given before."""
        earlier = self.fields.setdefault(folded(entry.name), entry)
        if earlier is not entry and earlier.name == entry.name:
            raise entry.error("given twice")

    def find(self, *names: str) -> "TreeEntry | None":
        """Return the field that has the first of these names."""
        return next((self.fields[key] for key in map(folded, names) if key in self.fields), None)

    def need(self, *names: str) -> "TreeEntry":
        """Do as `find` does, but refuse a table that has none of the names."""
        if found := self.find(*names):
            return found
        raise self.error(f"{names[0]} is missing")

    def numbers(self, *counts: int) -> list[float]:
        """Return its numbers, row by row. There must be as many as one of `counts`."""
        numbers = self._flattened()
        if len(numbers) not in counts:
            wanted = " or ".join(map(str, counts))
            raise self.error(f"has {len(numbers)} numbers, and needs {wanted}")
        return numbers

    def number(self) -> float:
        return self.numbers(1)[0]

    def _flattened(self) -> list[float]:
        if inner := self.find("value", "data"):
            return TreeEntry(self.name, inner.where, inner.word, inner.items)._flattened()
        numbers = [self._parsed(word) for word in self.word.split()]
        return numbers + [number for item in self.items for number in item._flattened()]

    def _parsed(self, word: str) -> float:
        try:
            number = float(word.replace("\N{MINUS SIGN}", "-"))
        except ValueError:
            raise self.error(f"{word[:40]!r} is not a number") from None
        if not math.isfinite(number) or abs(number) > 1e12:
            raise self.error(f"{word[:40]} is not a number from -1e12 to 1e12")
        return number


def read_entries(path: Path) -> TreeEntry:
    """Read a JSON, YAML or XML file, whose form is told from its content and its suffix."""
    text, suffix = read_text(path), path.suffix.lower()
    try:
        if text.lstrip().startswith("<"):
            return _from_xml(text, path)
        if suffix == ".json" or (text.lstrip()[:1] == "{" and suffix not in (".yml", ".yaml")):
            # JSON's stricter syntax is checked here, and YAML's parser then finds the lines.
            json.loads(text, parse_int=float)
            text = text.replace("\t", " ")
        if text.startswith("%YAML:"):  # OpenCV's first line is not YAML
            text = "#" + text
        node = yaml.compose(text, yaml.BaseLoader)
    except json.JSONDecodeError as error:
        raise NamedFileError(f"{path}:{error.lineno}: not JSON: {error.msg}") from None
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise NamedFileError(f"{path}:{line}: not YAML: {error.problem}") from None
    except (yaml.YAMLError, ValueError, OverflowError) as error:
        raise NamedFileError(f"{path}: not YAML: {error}") from None
    except RecursionError:
        raise NamedFileError(f"{path}: nests deeper than the limit of {MAX_NESTING}") from None
    return _YamlWalk(path).entry(node, TreeEntry("", str(path)), 0)


class _YamlWalk:
    """A walk over YAML's nodes, within limits.

    A value counts each time that an alias repeats it.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self._count = 0

    def entry(self, node: yaml.Node | None, entry: TreeEntry, depth: int) -> TreeEntry:
        self._count += 1
        if depth > MAX_NESTING:
            raise entry.error(f"nests deeper than the limit of {MAX_NESTING}")
        if self._count > MAX_VALUES:
            raise entry.error(f"the file has more than the limit of {MAX_VALUES} values")
        if isinstance(node, yaml.ScalarNode):
            entry.word = node.value
        elif isinstance(node, yaml.SequenceNode):
            for item in node.value:
                entry.items.append(self.entry(item, self._empty(entry.name, item), depth + 1))
        elif isinstance(node, yaml.MappingNode):
            for key, value in node.value:
                if not isinstance(key, yaml.ScalarNode):
                    raise self._empty("", key).error("a key must be a word")
                entry.add(self.entry(value, self._empty(key.value, key), depth + 1))
        return entry

    def _empty(self, name: str, node: yaml.Node) -> TreeEntry:
        return TreeEntry(name, f"{self._path}:{node.start_mark.line + 1}")


def _from_xml(text: str, path: Path) -> TreeEntry:
    """Parse XML as OpenCV's FileStorage writes it, with `_` for an item of a list."""
    parser = expat.ParserCreate()
    parser.buffer_text = True
    opened = [TreeEntry("", str(path))]

    def start(name: str, _attributes: object) -> None:
        entry = TreeEntry(name, f"{path}:{parser.CurrentLineNumber}")
        if len(opened) > MAX_NESTING:
            raise entry.error(f"nests deeper than the limit of {MAX_NESTING}")
        if name == "_" or len(opened) == 1:
            opened[-1].items.append(entry)
        else:
            opened[-1].add(entry)
        opened.append(entry)

    def add_text(words: str) -> None:
        opened[-1].word += words

    def refuse_doctype(*_declared: object) -> None:
        raise NamedFileError(f"{path}:{parser.CurrentLineNumber}: a DOCTYPE is not allowed")

    parser.StartElementHandler = start
    parser.EndElementHandler = lambda _name: opened.pop()
    parser.CharacterDataHandler = add_text
    parser.StartDoctypeDeclHandler = refuse_doctype
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        problem = expat.ErrorString(error.code)
        raise NamedFileError(f"{path}:{error.lineno}: not XML: {problem}") from None
    return TreeEntry("", str(path), fields=opened[0].items[0].fields)
