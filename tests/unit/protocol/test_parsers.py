import re

import msgpack
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pixelyard.protocol.commands.words import join_words, split_words
from pixelyard.protocol.errors import FormatError, PixelyardError, explain
from pixelyard.protocol.wire import codec
from pixelyard.protocol.wire.messages import Stop
from support.parsers import PARSERS, TEXT_PARSERS

SPLICES = st.binary(max_size=4) | st.sampled_from(
    [b"{", b"}", b'"', b"\\", b"\n", b":", b"-", b"9" * 30, b"nan", b"1e999", b"0x", "²".encode()]
)
SAVED = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "unmarked utf-16": lambda text: text.encode("utf-16-be"),
    "code page": lambda text: text.encode("cp1252"),
    "a stray byte": lambda text: b"# \xe9\x81\n" + text.encode("cp1252"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "padding": lambda text: text.replace("\n", " \t\n\t").encode(),
    "comments": lambda text: ("# é\n\n" + text.replace("\n", " # note\n\n")).encode(),
    "no last newline": lambda text: text.rstrip().encode(),
}


@pytest.mark.parametrize("name", PARSERS)
@settings(max_examples=150)
@given(st.lists(st.tuples(st.floats(0, 1), st.integers(0, 6), SPLICES), max_size=4))
def test_damaged_input_is_parsed_or_refused_in_one_line(name, damage):
    parse, data = PARSERS[name]
    assert parse(data) is not None
    for where, cut, splice in damage:
        at = int(where * len(data))
        data = data[:at] + splice + data[at + cut :]
    try:
        parse(data)
    except PixelyardError as error:
        assert explain(error).isprintable()


@pytest.mark.parametrize("form", SAVED)
@pytest.mark.parametrize("name", TEXT_PARSERS)
def test_files_as_people_save_them(name, form):
    def result(data):
        return re.sub(r"where='[^']*'", "", repr(parse(data)))

    parse, text = TEXT_PARSERS[name]
    assert result(SAVED[form](text)) == result(text.encode())


@pytest.mark.parametrize("name", TEXT_PARSERS)
def test_letter_case_changes_only_free_text(name):
    parse, text = TEXT_PARSERS[name]
    assert repr(parse(text.upper().encode())).lower() == repr(parse(text.encode())).lower()


@given(st.lists(st.text(st.sampled_from('ab {}"\\\n$é'), max_size=8), max_size=5))
def test_words_survive_quoting(words):
    assert split_words(join_words(words)) == words


def test_messages_are_versioned_and_typed():
    assert msgpack.unpackb(codec.encode(Stop(True))) == [1, "Stop", {"final": True}]
    for wrong in ([2, "Stop", {"final": True}], [1, "Stop", {"final": "yes"}], [1, "Nope", {}]):
        with pytest.raises(FormatError):
            codec.decode(msgpack.packb(wrong))
