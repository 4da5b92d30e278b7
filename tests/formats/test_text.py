import codecs
import os

import pytest

from gridmarket import InputError
from gridmarket.formats import limits
from gridmarket.formats.text import read_json, read_text

WESTERN = "bus,zone\nZürich,Süd\nLiège,€\n"


def written(tmp_path, data):
    (tmp_path / "file").write_bytes(data)
    return tmp_path / "file"


@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_unicode_is_read_without_a_note(tmp_path, encoding, mark):
    notes = []
    assert read_text(written(tmp_path, (mark + WESTERN).encode(encoding)), notes) == WESTERN
    assert notes == []


@pytest.mark.parametrize(
    ("encoding", "text"),
    [
        ("cp1252", WESTERN),
        ("cp1251", "bus\nМосква\nНовосибирск\n"),
        ("cp932", "bus\n東京電力の変電所\nきたほっかいどう\n"),
    ],
)
def test_a_guessed_code_page_is_named(tmp_path, encoding, text):
    notes = []
    assert read_text(written(tmp_path, text.encode(encoding)), notes) == text
    assert encoding in notes[0]


def test_a_stated_code_page_is_used(tmp_path):
    assert read_text(written(tmp_path, "Łódź".encode("cp1250")), None, "cp1250") == "Łódź"


def test_one_old_byte_does_not_garble_the_rest(tmp_path):
    path = written(tmp_path, "Zürich Liège K".encode() + b"\xf6ln")
    assert read_text(path) == "Zürich Liège Köln"


def test_every_line_end_becomes_one(tmp_path):
    assert read_text(written(tmp_path, b"a\r\nb\rc\n\x1a")) == "a\nb\nc\n"


@pytest.mark.parametrize(
    ("data", "cause"),
    [(bytes(range(256)), "binary"), (codecs.BOM_UTF16_LE + b"a\0b", "damaged at byte")],
)
def test_what_is_not_text_is_refused(tmp_path, data, cause):
    with pytest.raises(InputError, match=cause):
        read_text(written(tmp_path, data))


def test_what_is_not_a_file_is_refused(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        read_text(tmp_path / "absent")
    with pytest.raises(InputError, match="is a folder"):
        read_text(tmp_path)
    if hasattr(os, "mkfifo"):
        os.mkfifo(tmp_path / "pipe")
        with pytest.raises(InputError, match="pipe"):
            read_text(tmp_path / "pipe")


def test_size_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 4)
    assert read_text(written(tmp_path, b"1234")) == "1234"
    with pytest.raises(InputError, match="the limit is 4"):
        read_text(written(tmp_path, b"12345"))


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"[" * 101 + b"]" * 101, "nested"),
        (b"[" * 200_000, "nested"),
        (b'{"a": 1,\n "a": 2}', "'a' stands twice"),
        (b'{"a": 1,\n}', r"line \d"),
        (b"1" * 5000, "too long"),
    ],
    ids=range(5),
)
def test_bad_json(tmp_path, data, cause):
    with pytest.raises(InputError, match=cause):
        read_json(written(tmp_path, data))


def test_json_at_the_nesting_limit(tmp_path):
    assert str(read_json(written(tmp_path, b"[" * 100 + b"]" * 100))).count("[") == 100
