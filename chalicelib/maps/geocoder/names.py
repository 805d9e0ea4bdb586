"""Finds the map's names in a text, whether exact, abbreviated, mistyped or unfinished."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from itertools import accumulate
from typing import NamedTuple

from chalicelib.maps.database import Database
from chalicelib.maps.geocoder import words
from chalicelib.maps.geocoder.index import LEAST_STREET_WEIGHT, LEAST_TOWN_WEIGHT, EntryType
from chalicelib.maps.geocoder.spelling import key_of

# Costs are taken from a match's score, which starts at 1. One with a doubt is suggested, but never chosen.
DOUBT = 0.42
BEGUN = 0.2
_RESPELT, _DISPENSED, _SLIP = 0.03, 0.05, 0.12

_BESIDE_WHOLE = 0.15  # of "Im Feld" for "Feld", where the map has both: more than a missing number costs

_LAST = "\U0010ffff"
_MOST_WORDS_IN_NAME = 10
_MOST_SPELLINGS = 12  # of one run of words, that are tried for a slip
_SHORTEST_WITH_SLIP = 4
_MOST_SCANNED, _MOST_COMPLETIONS = 300, 30
_CONTRACTION = re.compile(r"\b([cflpv])\.([a-z]{2,3})\b", re.IGNORECASE)  # as P.za is of Piazza
_COLUMNS = "key, whole, omitted, kinds, weight"


class Token(NamedTuple):
    """A word or a number of the query."""

    text: str
    gap: str  # what stands between it and the one before

    @property
    def starts_part(self) -> bool:
        """Whether a comma or a similar separator comes before this token."""
        return any(mark in self.gap for mark in ",;\n|")

    @property
    def is_numeric(self) -> bool:
        return self.text[0].isdecimal()


class Phrase(NamedTuple):
    """A run of tokens that is a name on the map."""

    start: int
    end: int
    key: str  # of the name's entries
    kinds: int
    weight: float
    cost: float
    area_cost: float  # when it only says where a street is, for which a part of the name will do

    @property
    def is_whole(self) -> bool:
        """Whether it has every word of the name, in some spelling."""
        return self.cost <= _RESPELT


class _Name(NamedTuple):
    key: str
    whole: str
    omitted: str
    kinds: int
    weight: float


class _Spelling(NamedTuple):
    words: tuple[str, ...]
    cost: float
    key: str

    def then(self, word: str, cost: float) -> "_Spelling":
        longer = (*self.words, word)
        return _Spelling(longer, max(self.cost, cost), key_of(" ".join(longer)))


def tokens_of(text: str) -> list[Token]:
    """Splits a text into words and numbers. A number keeps a short ending, as in 38a and 5th."""
    text = unicodedata.normalize("NFKC", text.replace("½", " 1/2").replace("º", " ").replace("ª", "a"))
    text = _CONTRACTION.sub(_without_dot, text)
    kinds = "".join(
        "9" if each.isdecimal() else "a" if unicodedata.category(each)[0] in "LM" else " " for each in text
    )
    tokens, end = [], 0
    for found in re.finditer(r"9+(?:a{1,3}(?!a))?|a+", kinds):
        if key_of(word := text[found.start() : found.end()]):
            tokens.append(Token(word, text[end : found.start()]))
            end = found.end()
    return tokens


def _without_dot(contraction: re.Match[str]) -> str:
    word = contraction[1] + contraction[2]
    return word if words.is_street_type(word) else contraction[0]


class Names:
    """Finds the runs of one text's tokens that are names on the map."""

    def __init__(self, db: Database, tokens: Sequence[Token]) -> None:
        self._db = db
        self._tokens = tokens
        self._begins: dict[str, bool] = {"": True}
        # For each run of tokens, the spellings with which some name begins.
        self._begun: dict[tuple[int, int], list[_Spelling]] = {}
        for start in range(len(tokens)):
            self._begun[start, start] = [_Spelling((), 0.0, "")]
            for end in self._ends(start):
                longer = self._extended(self._begun[start, end - 1], end - 1)
                self._begun[start, end] = [each for each in longer if self._begins_name(each.key)]

    def exact(self) -> list[Phrase]:
        """Returns the names that the text has in some spelling or abbreviation."""
        return [
            phrase
            for (start, end), spellings in self._begun.items()
            for spelling in spellings
            if start < end
            for phrase in self._phrases(start, end, self._named(spelling.key), spelling.cost)
        ]

    def begun(self) -> list[Phrase]:
        """Returns the names that start with the last words of the text."""
        end, found = len(self._tokens), list[Phrase]()
        last = self._tokens[-1].text
        for start in (start for start, stop in self._begun if stop == end and start < end):
            whole = [
                each.then(word, 0) for each in self._begun[start, end - 1] for word in words.completions(last)
            ]
            as_typed = [each for each in self._begun[start, end] if each.words[-1] == last]
            for key in dict.fromkeys(each.key for each in as_typed + whole):
                found += self._phrases(start, end, self._starting_with(key), BEGUN)
        return found

    def mistyped(self) -> list[Phrase]:
        """Returns the names that are one typing slip away. Digits and single letters are not corrected."""
        found: list[Phrase] = []
        for start, first in enumerate(self._tokens):
            if first.text.isdecimal() and not self._begun[start, start + 1]:
                continue
            slipped: list[_Spelling] = []  # the slip is in these words, as no name begins with them
            corrected: list[_Spelling] = []  # the slip was in a common word, which has been put right
            for end in self._ends(start):
                before, word = self._begun[start, end - 1], self._tokens[end - 1].text
                if self._tokens[end - 1].starts_part and end > start + 1:
                    break
                slipped = self._extended(before + slipped, end - 1, most=_MOST_SPELLINGS)
                corrected = self._extended(corrected, end - 1) + [
                    each.then(meant, 0) for each in before for meant in words.corrections(word)
                ]
                corrected = [each for each in corrected if self._begins_name(each.key)]
                names = [name for each in corrected for name in self._named(each.key)]
                names += [name for each in slipped for name in self._one_slip_from(each)]
                # A name that the map has is no slip, though it may be in another town.
                is_name = any(
                    not name.omitted and name.weight >= LEAST_STREET_WEIGHT
                    for each in self._begun[start, end]
                    for name in self._named(each.key)
                )
                found += self._phrases(start, end, names, DOUBT if is_name else _SLIP)
        return found

    def _ends(self, start: int) -> range:
        return range(start + 1, min(start + _MOST_WORDS_IN_NAME, len(self._tokens)) + 1)

    def _extended(self, spellings: list[_Spelling], at: int, most: int = 1_000) -> list[_Spelling]:
        if not spellings:
            return []
        token = self._tokens[at]
        options = [(token.text, 0.0), *((word, _RESPELT) for word in words.spellings(token.text)[1:])]
        options += [("", _DISPENSED)] if words.is_article(token.text) else []
        longer = [each.then(word, cost) for each in spellings for word, cost in options if word or each.words]
        cheapest: dict[str, _Spelling] = {}
        for each in sorted(longer, key=lambda each: each.cost):
            cheapest.setdefault(each.key, each)
        return list(cheapest.values())[:most]

    def _begins_name(self, key: str) -> bool:
        if key not in self._begins:
            rows = self._db.rows("SELECT 1 FROM name WHERE key >= ? AND key < ? LIMIT 1", key, key + _LAST)
            self._begins[key] = bool(rows)
        return self._begins[key]

    def _named(self, key: str) -> list[_Name]:
        return list(map(_Name._make, self._db.rows(f"SELECT {_COLUMNS} FROM name WHERE key = ?", key)))

    def _starting_with(self, key: str) -> list[_Name]:
        """Returns the weightiest names with this prefix, among the first 300 names and 300 towns."""
        first = f"SELECT {_COLUMNS} FROM name {{}} key >= ?1 AND key < ?2 LIMIT {_MOST_SCANNED}"
        towns = first.format(f"INDEXED BY name_town WHERE weight >= {LEAST_TOWN_WEIGHT} AND")
        rows = self._db.rows(
            f"SELECT * FROM (SELECT * FROM ({first.format('WHERE')}) UNION SELECT * FROM ({towns})) "
            f"ORDER BY omitted != '', weight DESC, length(key) LIMIT {_MOST_COMPLETIONS}",
            key,
            key + _LAST,
        )
        return list(map(_Name._make, rows))

    def _one_slip_from(self, spelling: _Spelling) -> list[_Name]:
        # A key drops the e of ae, oe and ue, which may be just what the slip is in.
        text = " ".join(spelling.words).casefold()
        with_e = key_of(re.sub(r"(?<=[aou])e(?!\b)", "ə", text)).replace("ə", "e")
        return [
            name
            for key in dict.fromkeys([spelling.key, with_e])
            for meant in self._keys_like(key)
            if words.is_one_slip(key, meant) and _is_typing_slip(spelling, meant)
            for name in self._named(meant)
        ]

    def _keys_like(self, key: str) -> list[str]:
        """Returns the keys of similar length that share either half of this one, as any slip does."""
        if len(key) < _SHORTEST_WITH_SLIP:
            return []
        half = len(key) // 2
        backwards = (each[::-1] for each in self._keys_from("name_backwards", key[:half:-1], len(key)))
        return sorted({*self._keys_from("name", key[:half], len(key)), *backwards})

    def _keys_from(self, table: str, start: str, length: int) -> list[str]:
        query = f"SELECT key FROM {table} WHERE key >= ? AND key < ? AND length(key) BETWEEN ? AND ?"
        return [key for (key,) in self._db.rows(query, start, start + _LAST, length - 1, length + 1)]

    def _phrases(self, start: int, end: int, names: Sequence[_Name], cost: float) -> Iterator[Phrase]:
        has_comma = any(token.starts_part for token in self._tokens[start + 1 : end])
        cost += _DISPENSED * has_comma
        has_whole = any(
            not name.omitted and name.kinds & EntryType.STREET and name.weight >= LEAST_STREET_WEIGHT
            for name in names
        )
        for name in names:
            omitted, first = name.omitted.split(), start
            if omitted and name.whole.endswith(name.key):
                first, omitted = self._with_initials(start, omitted)
            if not name.omitted:
                extra = 0.0
            elif all(map(words.is_dispensable, omitted)):
                extra = _BESIDE_WHOLE if has_whole else _DISPENSED
            else:
                extra = DOUBT - (cost == BEGUN) * BEGUN
            area_cost = cost + min(extra, 2 * _DISPENSED)
            yield Phrase(first, end, name.whole, name.kinds, name.weight, cost + extra, area_cost)

    def _with_initials(self, start: int, omitted: list[str]) -> tuple[int, list[str]]:
        """Extends a match back over initials, as J. for Josef. Returns its start and the words left."""
        left = []
        for word in reversed(omitted):
            token = self._tokens[start - 1] if start and not self._tokens[start].starts_part else None
            forms = words.spellings(token.text) if token and not token.is_numeric else ()
            if forms and (key_of(word).startswith(key_of(forms[0])) or key_of(word) in map(key_of, forms)):
                start -= 1
            else:
                left.append(word)
        return start, left


def _is_typing_slip(typed: _Spelling, meant: str) -> bool:
    """Whether a difference may be a slip: not 34th for 35th Street, nor Avenue A for Avenue B."""
    if re.findall(r"\d+", typed.key) != re.findall(r"\d+", meant):
        return False
    at = words.first_difference(typed.key, meant)
    texts = [text for text in typed.words if key_of(text)]
    ends = accumulate(len(key_of(text)) for text in texts)
    word = next((text for text, end in zip(texts, ends, strict=True) if at < end), texts[-1])
    # Short forms are often one letter apart, as St and Ct, Rd and Dr, or NE and NW are.
    if len(meant) == len(typed.key) and (words.is_street_type(word) or words.is_compass_point(word)):
        return False
    return len(key_of(word)) > 1 or len(meant) > len(typed.key)
