"""From bytes to text, and from text to parsed JSON or YAML. Every file and body comes this way."""

from __future__ import annotations

import json
import re
import reprlib
from collections.abc import Iterator
from typing import Any, NoReturn

import yaml

from ezsegway_core.model import limits
from ezsegway_core.model.errors import InputError

_ENCODINGS = (  # without a byte-order mark, the zeros around the first character tell
    (re.compile(b"\xff\xfe\0\0|[^\0]\0\0\0"), "utf-32-le"),
    (re.compile(b"\0\0\xfe\xff|\0\0\0[^\0]"), "utf-32-be"),
    (re.compile(b"\xff\xfe|[^\0]\0"), "utf-16-le"),
    (re.compile(b"\xfe\xff|\0[^\0]"), "utf-16-be"),
)
_XML_ENCODING = re.compile(rb"(?i)<\?xml[^>]{1,50}encoding=.(iso-8859-15?|windows-125[0-8])\b")
_TOO_DEEP = f"nested more than {limits.NESTING} levels deep"
_LONGEST_INTEGER = 40
_ALIAS_GROWTH = 100
_JSON_TOKEN = re.compile(r'("[^"\\]*(?:\\.[^"\\]*)*")(\s*:)?|[][{}"]')
_SURROGATE = re.compile("[\ud800-\udfff]")
_ESCAPED_SURROGATE = re.compile(r"\\u[dD][89a-fA-F]")
_NUMBER = re.compile(r"[-+]?(?:(?:0|[1-9][0-9]*)(\.[0-9]*)?|(\.[0-9]+))([eE][-+]?[0-9]+)?")
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_SAFE_TAGS = {f"tag:yaml.org,2002:{name}" for name in ("str", "int", "float", "bool", "seq", "map")}


def decode_text(data: bytes) -> str:
    """UTF-8, -16, -32 or a code page that XML declares, as text with plain line ends."""
    if len(data) > limits.BODY_BYTES:
        raise InputError(f"is larger than the limit of {limits.BODY_BYTES >> 20} MiB")
    encoding = next((name for start, name in _ENCODINGS if start.match(data)), "utf-8")
    if declared := _XML_ENCODING.match(data):
        encoding = declared[1].decode()
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        before = data[: error.start].decode(encoding, "replace")
        cause = f"byte {data[error.start]:#04x} is not {encoding.upper()}; save the file as UTF-8"
        _fail_at(before, len(before), cause)
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def parse_json(data: bytes) -> Any:
    """JSON alone, for request bodies and .json files."""
    text = _content(data)
    try:
        return _parse_json(text)
    except json.JSONDecodeError as error:
        _fail_at(text, error.pos, f"not valid JSON: {error.msg}")


def parse_document(data: bytes) -> Any:
    """JSON or YAML."""
    text = _content(data)
    if text.lstrip()[0] not in "{[":
        return _parse_yaml(text)
    try:
        return _parse_json(text)
    except json.JSONDecodeError:
        return _parse_yaml(text)


def parse_scalar(text: str) -> Any:
    """What unquoted text means: null, true, false, a decimal number, or else itself.

    Unlike in YAML 1.1, `no`, `on`, `010`, `12:34:56` and dates stay text.
    """
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    number = _NUMBER.fullmatch(text)
    if number is None:
        return text
    return float(text) if any(number.groups()) else _integer(text)


def _content(data: bytes) -> str:
    text = decode_text(data)
    if not text.strip():
        raise InputError("the document is empty")
    return text


def _fail_at(text: str, offset: int, cause: str) -> NoReturn:
    line, column = text.count("\n", 0, offset) + 1, offset - text.rfind("\n", 0, offset)
    raise InputError(f"line {line}, column {column}: {cause}") from None


def _integer(digits: str) -> int | float:
    # A huge integer takes quadratic time to read. As a float it fails any range check at once.
    return int(digits) if len(digits) <= _LONGEST_INTEGER else float(digits)


def _parse_json(text: str) -> Any:
    def members(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        found = dict(pairs)
        if len(found) < len(pairs):
            _check_json(text)
        return found

    try:
        document = json.loads(text, object_pairs_hook=members, parse_int=_integer)
    except RecursionError:
        _check_json(text)
        raise
    if _too_deep(document) or _ESCAPED_SURROGATE.search(text):
        _check_json(text)
    return document


def _too_deep(document: Any) -> bool:
    level = [document] if isinstance(document, (dict, list)) else []
    for _ in range(limits.NESTING):
        level = [
            child
            for parent in level
            for child in (parent.values() if type(parent) is dict else parent)
            if type(child) is dict or type(child) is list
        ]
    return bool(level)


def _check_json(text: str) -> None:
    """The slow pass, which finds where a fault is that the json module does not mind."""
    keys: list[set[str]] = []
    for token in _JSON_TOKEN.finditer(text):
        if token[1]:
            string = json.loads(token[1])
            if _SURROGATE.search(string):
                _fail_at(text, token.start(), "the text holds half of a surrogate pair")
            if token[2]:
                if string in keys[-1]:
                    _fail_at(text, token.start(), f"the key {reprlib.repr(string)} is repeated")
                keys[-1].add(string)
        elif token[0] in "[{":
            keys.append(set())
            if len(keys) > limits.NESTING:
                _fail_at(text, token.start(), _TOO_DEEP)
        else:
            keys.pop()


def _parse_yaml(text: str) -> Any:
    try:
        return _YamlBuilder(text).document()
    except yaml.MarkedYAMLError as error:
        _fail_on(error.problem_mark, f"not valid YAML or JSON: {error.problem}")
    except yaml.reader.ReaderError as error:
        character = chr(error.character)
        _fail_at(text, text.find(character), f"the character {character!r} is not allowed")


def _fail_on(mark: Any, cause: str) -> NoReturn:
    raise InputError(f"line {mark.line + 1}, column {mark.column + 1}: {cause}") from None


class _YamlBuilder:
    """Builds plain data from the parser's events, so that limits hold before memory is spent."""

    def __init__(self, text: str) -> None:
        loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
        self._events: Iterator[Any] = yaml.parse(text, loader)
        self._anchors: dict[str, tuple[Any, int]] = {}
        self._size = 0
        self._largest = min(_ALIAS_GROWTH * len(text) + 100_000, 2 * limits.BODY_BYTES)

    def document(self) -> Any:
        document = None
        for event in self._events:
            if isinstance(event, yaml.NodeEvent):
                found = self._node(event, 1)
                if document is not None and found is not None:
                    _fail_on(event.start_mark, "a second document starts here; a file holds one")
                document = document if found is None else found
        if document is None:
            raise InputError("the document is empty")
        if self._anchors and _too_deep(document):
            raise InputError(f"with its aliases written out, the document is {_TOO_DEEP}")
        return document

    def _node(self, event: Any, depth: int, is_key: bool = False) -> Any:
        if isinstance(event, yaml.AliasEvent):
            return self._alias(event)
        if event.tag and event.tag not in _SAFE_TAGS:
            _fail_on(event.start_mark, f"the tag {reprlib.repr(event.tag)} is not allowed")
        size_before = self._size
        self._size += 1
        value: Any
        if isinstance(event, yaml.ScalarEvent):
            self._size += len(event.value)
            is_text = event.tag.endswith(":str") if event.tag else bool(event.style)
            value = event.value if is_text or is_key else parse_scalar(event.value)
        elif depth > limits.NESTING:
            _fail_on(event.start_mark, _TOO_DEEP)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = [self._node(child, depth + 1) for child in self._children()]
        else:
            value = self._mapping(depth + 1)
        if event.anchor:
            self._anchors[event.anchor] = value, self._size - size_before
        return value

    def _children(self) -> Iterator[Any]:
        while not isinstance(event := next(self._events), yaml.CollectionEndEvent):
            yield event

    def _alias(self, event: Any) -> Any:
        if event.anchor not in self._anchors:
            _fail_on(event.start_mark, f"no anchor {reprlib.repr(event.anchor)} ends before here")
        value, size = self._anchors[event.anchor]
        self._size += size
        if self._size > self._largest:
            _fail_on(event.start_mark, "aliases make the document too large")
        return value

    def _mapping(self, depth: int) -> dict[str, Any]:
        members: dict[str, Any] = {}
        inherited: dict[str, Any] = {}
        for event in self._children():
            key = self._node(event, depth, is_key=True)
            if not isinstance(key, str):
                _fail_on(event.start_mark, "a key must be text")
            if key in members:
                _fail_on(event.start_mark, f"the key {reprlib.repr(key)} is repeated")
            value = self._node(next(self._events), depth)
            if key != "<<":
                members[key] = value
                continue
            for defaults in reversed(value if isinstance(value, list) else [value]):
                if not isinstance(defaults, dict):
                    _fail_on(event.start_mark, "<< merges an object, or a list of objects")
                inherited.update(defaults)
        return {**inherited, **members}
