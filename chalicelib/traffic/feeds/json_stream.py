"""Walks a JSON document of any size, holding one value of it at a time."""

import json
import re
from collections.abc import Iterator
from typing import Any

from chalicelib.errors import Invalid
from chalicelib.parsing import MAX_NESTING
from chalicelib.traffic.feeds.text import MAX_RECORD_CHARS, record_too_large, too_deep

_NOT_SPACE = re.compile(r"[^ \t\r\n]")
_SURROGATE_ESCAPE = re.compile(r"\\u[dD][89a-fA-F]")
_LONGEST_INTEGER = 100
_LONGEST_TOKEN = 12  # of those that the decoder blames from their start when they are only incomplete


def _integer(digits: str) -> float:
    """An absurd integer becomes a float, for its record's reader to refuse."""
    return int(digits) if len(digits) <= _LONGEST_INTEGER else float(digits)


# Agencies leave raw line breaks in their descriptions.
_DECODER = json.JSONDecoder(parse_int=_integer, strict=False)


class JsonStream:
    """A pull parser.

    After each step of `members` or `items`, the caller consumes one value with either, or with `value`.
    """

    def __init__(self, pieces: Iterator[str]) -> None:
        self._pieces = pieces
        self._text = ""
        self._at = 0
        self._lines_dropped = 0
        self._depth = 0

    def peek(self) -> str:
        """The first character of what comes next; empty at the end."""
        while not (found := _NOT_SPACE.search(self._text, self._at)):
            self._at = len(self._text)
            if not self._read_more():
                return ""
        self._at = found.start()
        return found[0]

    def members(self) -> Iterator[str]:
        """Steps through an object, yielding each member's name."""
        for _ in self._entries("{", "}"):
            if self.peek() != '"':
                raise self._broken("Expecting a name in double quotes", self._at)
            name = self.value()
            self._take(":")
            yield name

    def items(self) -> Iterator[None]:
        """Steps through an array, yielding before each item."""
        return self._entries("[", "]")

    def value(self) -> Any:
        """Reads the next value whole."""
        self.peek()
        value, end = self._decode()
        _check_nesting(value, self._depth)
        if _SURROGATE_ESCAPE.search(self._text, self._at, end):
            # Half of a pair, left by a description that was cut short, could not be stored.
            value = json.loads(json.dumps(value, ensure_ascii=False).encode(errors="replace"))
        self._at = end
        return value

    def finish(self) -> None:
        """Raises Invalid if anything follows the document."""
        if self.peek():
            raise self._broken("Extra data", self._at)

    def _decode(self) -> tuple[Any, int]:
        while True:
            try:
                value, end = _DECODER.raw_decode(self._text, self._at)
            except RecursionError:
                raise too_deep() from None
            except json.JSONDecodeError as error:
                if error.pos < len(self._text) - _LONGEST_TOKEN and "Unterminated" not in error.msg:
                    raise self._broken(error.msg, error.pos) from None
                if not self._read_more():
                    ended = self._text.rstrip().endswith(("}", "]")) and "Unterminated" not in error.msg
                    raise self._broken(error.msg, error.pos if ended else len(self._text)) from None
            else:
                # A number may go on in the next piece.
                if end < len(self._text) - _LONGEST_TOKEN or not self._read_more():
                    return value, end

    def _entries(self, opening: str, closing: str) -> Iterator[None]:
        self._take(opening)
        self._depth += 1
        if self._depth > MAX_NESTING:
            raise too_deep()
        if self.peek() == closing:
            self._take(closing)
        else:
            yield
            while self._take("," + closing) == ",":
                yield
        self._depth -= 1

    def _take(self, expected: str) -> str:
        found = self.peek()
        if not found or found not in expected:
            raise self._broken(f"Expecting {' or '.join(map(repr, expected))}", self._at)
        self._at += 1
        return found

    def _read_more(self) -> bool:
        """Doubles what is held, so that a long value is decoded only a few times."""
        held = len(self._text) - self._at
        if held > MAX_RECORD_CHARS:
            raise record_too_large()
        more, size = [], 0
        for piece in self._pieces:
            more.append(piece)
            size += len(piece)
            if size > min(held, MAX_RECORD_CHARS - held):
                break
        if size:
            self._lines_dropped += self._text.count("\n", 0, self._at)
            self._text, self._at = self._text[self._at :] + "".join(more), 0
        return size > 0

    def _broken(self, problem: str, at: int) -> Invalid:
        line = self._lines_dropped + self._text.count("\n", 0, at) + 1
        if at >= len(self._text):
            return Invalid("feed", f"is cut off: the JSON ends early, at line {line}")
        return Invalid("feed", f"is not well-formed JSON: {problem.removesuffix(' at')} at line {line}")


def _check_nesting(value: object, depth: int) -> None:
    level = [value]
    while level := [each for each in level if isinstance(each, dict | list)]:
        depth += 1
        if depth > MAX_NESTING:
            raise too_deep()
        level = [member for each in level for member in _members(each)]


def _members(container: Any) -> Any:
    return container.values() if isinstance(container, dict) else container
