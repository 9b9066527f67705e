import json

import pytest

from ezsegway_core.model import limits
from ezsegway_core.model.errors import InputError
from ezsegway_core.model.formats.documents import decode_text, parse_document, parse_json


@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
@pytest.mark.parametrize("text", ['{"a":\r\n["Zürich"]}', "a:\r\n- Zürich\r\n", "a:\r- Zürich"])
def test_encodings_and_line_ends_read_alike(text, encoding, mark):
    assert parse_document((mark + text).encode(encoding)) == {"a": ["Zürich"]}


def test_a_code_page_is_read_only_where_it_is_declared():
    assert decode_text(b'<?xml version="1.0" encoding="ISO-8859-1"?>\xfc').endswith("ü")
    with pytest.raises(InputError, match="line 2, column 5: byte 0xfc is not UTF-8"):
        decode_text(b"a:\n - Z\xfcrich")


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        *((text, text) for text in ("no", "on", "12:34:56:12:34:56", "010", "0x1a", "2024-01-02")),
        *(("1e3", 1000.0), ("-2.5", -2.5), ("7", 7), ("'7'", "7"), ("!!str 7", "7")),
        *(("True", True), ("false", False), ("~", None), ("", None)),
    ],
)
def test_yaml_scalars(written, meant):
    found = parse_document(f"a: {written}".encode())["a"]
    assert (found, type(found)) == (meant, type(meant))


def test_yaml_keys_stay_as_written():
    assert list(parse_document(b"{1.10: a, true: b, null: c}")) == ["1.10", "true", "null"]


def test_aliases_and_merges():
    document = parse_document(b"a: &a {x: 1, y: 1}\nb: &b {x: 2, z: 2}\nc: {y: 3, <<: [*a, *b]}")
    assert document["c"] == {"x": 1, "y": 3, "z": 2}


def aliases(copies, levels):
    lines = (f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * copies}]" for n in range(levels))
    return "a0: &a0 x\n" + "\n".join(lines)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (" \n", "empty"),
        ("# nothing", "empty"),
        ('{"a": 1,\n "b": {"a": 1}, "\\u0061": 2}', "line 2, column 17: the key 'a' is repeated"),
        ("a: 1\na: 2", "line 2, column 1: the key 'a' is repeated"),
        ('["\\ud800"]', "line 1, column 2: .* surrogate"),
        ('a: "\\ud800"', "line 1"),
        ("a: [1\nb: 2", "line 2, column 2: not valid YAML"),
        ("a: \x01", "line 1, column 4: the character"),
        ("a: !!python/name:os.getcwd", "line 1, column 4: the tag .* is not allowed"),
        ("a: 1\n---\nb: 2", "line 3, column 1: a second document"),
        ("a: &a [*a]", "no anchor 'a'"),
        ("[a]: 1", "a key must be text"),
        pytest.param(aliases(9, 12), "aliases make the document too large", id="alias bomb"),
        pytest.param(aliases(1, 30), "nested more than", id="deep by aliases"),
        pytest.param("[" * 21 + "]" * 21, "column 21: nested more than", id="deep"),
        pytest.param("[" * 100_000, "column 21: nested more than", id="very deep"),
        pytest.param("- " * 100_000, "nested more than", id="very deep YAML"),
    ],
)
def test_bad_documents(text, message):
    with pytest.raises(InputError, match=message):
        parse_document(text.encode())


def test_documents_at_the_limits_pass():
    deepest = "[" * limits.NESTING + "]" * limits.NESTING
    assert parse_document(deepest.encode()) == json.loads(deepest)
    assert parse_json(b'["\\ud83d\\ude00", "\\\\ud800"]') == ["\U0001f600", "\\ud800"]


def test_size_limit():
    with pytest.raises(InputError, match="larger than the limit of 32 MiB"):
        parse_json(b" " * limits.BODY_BYTES + b"1")


@pytest.mark.parametrize("start", [b"", b"# YAML\n"])
def test_a_huge_integer_is_infinite(start):
    assert parse_document(start + b"[" + b"9" * 100_000 + b"]") == [float("inf")]


def test_json_alone_takes_no_yaml():
    with pytest.raises(InputError, match="line 1, column 2: not valid JSON"):
        parse_json(b"{a: 1}")
