"""Parses a line of text in each possible way: a name, a house number, and words that say where it is."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from chalicelib.maps.geocoder import words
from chalicelib.maps.geocoder.countries import country_code
from chalicelib.maps.geocoder.index import EntryType
from chalicelib.maps.geocoder.names import BEGUN, DOUBT, Phrase, Token
from chalicelib.maps.geocoder.spelling import code_of

_NUMBER = re.compile(
    r"\d{1,6}(\s?[-/]?\s?([^\W\d_]|bis|ter|quater))?"
    r"(\s?[-‐–/;&+]\s?\d{1,6}\s?[^\W\d_]?|\s?[-–][^\W\d_]|\s\d/\d)*"
    r"|\d{1,6}\s?[^\W\d_]\s\d{1,3}",
    re.IGNORECASE,
)
# What may be a postcode, though the map does not have it.
_POSTCODE = re.compile(
    r"([A-Z]{1,3}[- ]?)?(\d{4} ?[A-Z]{2}|\d{4,7}|\d{3} \d\d|\d{2,5}-\d{3,4})"
    r"|[A-Z]{1,2}\d[A-Z\d]? ?\d[A-Z]{2}|[A-Z]\d[A-Z] ?\d[A-Z]\d",
    re.IGNORECASE,
)
_MOST_TOKENS_IN_NUMBER, _MOST_TOKENS_IN_POSTCODE, _MOST_TOKENS_IN_COUNTRY = 5, 6, 4
_STRAY, _STRAY_AFTER_NUMBER, _NUMBER_APART = 0.04, 0.1, 0.1
_UNKNOWN = 0.08
_WORTH_OF_TOKEN = 0.15
_LIKE_A_NUMBER = 0.2  # of a house number that is read as a postcode or a postal district


class Reading(NamedTuple):
    """One way to parse a line, with what it subtracts from a match's score."""

    kind: EntryType
    subject: Phrase
    number: str
    areas: tuple[tuple[Phrase, ...], ...]  # for each area that is named, the names that it may have
    postcode: str
    country: str
    codes: tuple[str, ...]  # short words after the address that the map lacks, such as a state's code
    unknown: int  # runs of words that are none of these
    cost: float


def readings_of(
    tokens: Sequence[Token], phrases: Sequence[Phrase], kinds: int, is_prefix: bool
) -> list[Reading]:
    """Returns the possible parses of a line, the likeliest first."""
    line = _Line(tokens, phrases, is_prefix)
    cheapest = {phrase[:3]: phrase for phrase in sorted(phrases, key=lambda phrase: -phrase.cost)}
    found = [
        reading._replace(kind=kind, subject=subject, cost=reading.cost + subject.cost)
        for subject in cheapest.values()
        for kind in EntryType
        if subject.kinds & kinds & kind
        for reading in line.round(subject, kind)
    ]
    return sorted(found, key=lambda reading: (round(reading.cost, 3), -reading.subject.weight, reading.kind))


def _area_order(phrase: Phrase) -> tuple[float, float]:
    """A longer name comes first, unless it takes a slip and more to make it fit."""
    return phrase.area_cost - _WORTH_OF_TOKEN * (phrase.end - phrase.start), -phrase.weight


def _take(free: set[int], span: range) -> bool:
    """Removes the span's tokens, if all of them are free."""
    if is_free := free.issuperset(span):
        free.difference_update(span)
    return is_free


def _is_short(word: str) -> bool:
    return len(word) <= 2 or (len(word) == 3 and word.isupper())


class _Line:
    def __init__(self, tokens: Sequence[Token], phrases: Sequence[Phrase], is_prefix: bool) -> None:
        self._tokens, self._is_prefix = tokens, is_prefix
        self._numbers = [span for span in self._spans(_MOST_TOKENS_IN_NUMBER) if self._is_number(span)]
        self._areas: dict[range, list[Phrase]] = {}
        for phrase in sorted(phrases, key=_area_order):
            is_area = phrase.kinds & EntryType.AREA and phrase.area_cost < DOUBT
            if is_area and not self._text(range(phrase.start, phrase.end)).isdecimal():
                self._areas.setdefault(range(phrase.start, phrase.end), []).append(phrase)
        known = {
            range(each.start, each.end)
            for each in phrases
            if each.kinds & EntryType.POSTCODE and not each.cost
        }
        self._postcodes = [
            span
            for span in self._spans(_MOST_TOKENS_IN_POSTCODE)
            if _POSTCODE.fullmatch(self._text(span))
            or (span in known and any(map(str.isdecimal, self._text(span))))
        ]
        # A known one may have a country's prefix, as FL-9490 has.
        self._known = known | {
            range(span.start - 1, span.stop) for span in known if "-" in tokens[span.start].gap
        }
        self._postcodes.sort(key=lambda span: (span not in self._known, -len(span)))
        # Two letters may as well be a state's as a country's.
        self._countries = [
            span
            for span in self._spans(_MOST_TOKENS_IN_COUNTRY)
            if len(code_of(text := self._text(span))) > 2 and country_code(text)
        ]
        self._read: dict[tuple[int, int, EntryType, bool], list[Reading]] = {}

    def round(self, subject: Phrase, kind: EntryType) -> list[Reading]:
        """The readings of the other tokens. They are the same for all the names that one run may be."""
        place = subject.start, subject.end, kind, subject.cost >= BEGUN
        if place not in self._read:
            name = range(subject.start, subject.end)
            numbers = [
                span for span in self._numbers if kind is EntryType.STREET and set(span).isdisjoint(name)
            ]
            beside = [
                span
                for span in numbers
                if self._is_beside(span, name) and not self._follows_sub_address_word(span.start, name)
            ]
            numbers = beside or numbers
            self._read[place] = [self._reading(subject, kind, span) for span in (*numbers, range(0))]
        return self._read[place]

    def _reading(self, subject: Phrase, kind: EntryType, number: range) -> Reading:
        name = range(subject.start, subject.end)
        free, cost = set(range(len(self._tokens))).difference(name, number), 0.0
        if number:
            if number.start and words.is_number_word(self._tokens[number.start - 1].text):
                free.discard(number.start - 1)
            cost += 0 if self._is_beside(number, name) else _NUMBER_APART
            cost += DOUBT * self._follows_sub_address_word(number.start, name)
        areas = self._take_areas(free)
        cost += sum(names[0].area_cost for names in areas)
        postcode = next((span for span in self._postcodes if _take(free, span)), range(0))
        if postcode and not number and postcode not in self._known and self._is_beside(postcode, name):
            cost += _LIKE_A_NUMBER * self._is_number(postcode)
        country = next((span for span in self._countries if _take(free, span)), range(0))
        cost += self._take_sub_addresses(free, name, number)
        unknown, cost_of_rest = self._rest(free, kind, name, number)
        # Beside an unknown word, which may be the real street, only a plain reading is trusted.
        if (free and subject.cost >= BEGUN) or (unknown and self._is_parted(number, name, free)):
            cost += DOUBT
        codes = tuple(self._tokens[at].text for at in sorted(free) if self._is_code(at, name, number))
        where = tuple(areas), self._text(postcode), self._text(country), codes
        return Reading(kind, subject, self._text(number), *where, unknown, cost + cost_of_rest)

    def _take_areas(self, free: set[int]) -> list[tuple[Phrase, ...]]:
        """Removes the names of areas from `free`, and returns them."""
        areas: list[tuple[Phrase, ...]] = []
        for span, names in self._areas.items():
            # The last word of "New York City" does not stand for Tudor City.
            follows_area = not self._tokens[span.start].starts_part and any(
                other.end == span.start for other, *_ in areas
            )
            if (names[0].is_whole or not follows_area) and _take(free, span):
                areas.append(tuple(names))
        return areas

    def _take_sub_addresses(self, free: set[int], name: range, number: range) -> float:
        """Removes words such as "Flat 3" and "2nd floor" from `free`, and returns their cost."""
        tokens, cost = self._tokens, 0.0
        for at in sorted(free):
            if words.is_sub_address_word(tokens[at].text) and not self._touches(at, name, number):
                free.discard(at)
                cost += _STRAY / 2
                for beside in (at + 1, at - 1):
                    is_joined = beside in free and not tokens[max(at, beside)].starts_part
                    if is_joined and (tokens[beside].is_numeric or len(tokens[beside].text) == 1):
                        free.discard(beside)
                        break
        return cost

    def _rest(self, free: set[int], kind: EntryType, name: range, number: range) -> tuple[int, float]:
        """Returns the number of runs of unknown words that are left, and the cost of all leftover tokens."""
        runs, cost, last_unknown = 0, 0.0, -2
        for at in sorted(free):
            token = self._tokens[at]
            if self._touches(at, name, number) and self._may_extend(name, at):
                cost += DOUBT
            elif token.is_numeric and not number:
                cost += _LIKE_A_NUMBER if kind is EntryType.AREA else DOUBT
                continue
            elif token.is_numeric or _is_short(token.text):
                cost += self._cost_of_stray(at, number)
                continue
            runs += at - 1 != last_unknown or token.starts_part
            last_unknown = at
        return runs, cost + runs * _UNKNOWN

    def _cost_of_stray(self, at: int, number: range) -> float:
        """Returns the cost of a leftover number, postal district or state code."""
        token = self._tokens[at]
        if number and at == number.stop and not token.starts_part:
            return _STRAY_AFTER_NUMBER
        return BEGUN + _STRAY if self._is_begun(at) else _STRAY

    def _is_begun(self, at: int) -> bool:
        """Whether a short word is more likely the start of a town's name than a code."""
        token = self._tokens[at]
        is_last = self._is_prefix and at == len(self._tokens) - 1
        return is_last and token.starts_part and token.text.isalpha() and not token.text.isupper()

    def _is_code(self, at: int, name: range, number: range) -> bool:
        """Whether a leftover token may be the code of a town, a state or a country."""
        token = self._tokens[at]
        if at < max(name.stop, number.stop) or not token.text.isalpha() or self._is_begun(at):
            return False
        is_suffix = bool(number) and at == number.stop and not token.starts_part
        stands_out = token.text.isupper() or at == len(self._tokens) - 1
        return len(token.text) > 1 and _is_short(token.text) and stands_out and not is_suffix

    def _is_parted(self, number: range, name: range, free: set[int]) -> bool:
        """Whether the number stands closer to other words than to the name."""
        if not number or not self._is_beside(number, name):
            return bool(number)
        is_before, tokens = number.start < name.start, self._tokens
        other = number.start - 1 if is_before else number.stop
        has_comma = tokens[name.start if is_before else number.start].starts_part
        return has_comma and other in free and not tokens[max(other, number.start)].starts_part

    def _is_beside(self, span: range, name: range) -> bool:
        between = range(min(name.stop, span.stop), max(name.start, span.start))
        return all(words.is_number_word(self._tokens[at].text) for at in between)

    def _touches(self, at: int, name: range, number: range) -> bool:
        """Whether a word stands right beside the name, with no comma between."""
        if self._tokens[at].is_numeric or (number and words.is_sub_address_word(self._tokens[at].text)):
            return False
        if at == name.start - 1:
            return not self._tokens[name.start].starts_part
        return at == name.stop and not self._tokens[at].starts_part

    def _may_extend(self, name: range, at: int) -> bool:
        """Whether a word beside a name may make it another's: "Old High Street" is not "High Street"."""
        word, first, last = self._tokens[at].text, self._tokens[name.start].text, self._tokens[name[-1]].text
        if at < name.start:
            # Maps of some countries leave the type out, as in "Marszałkowska" for "ul. Marszałkowska".
            return not (
                words.plain(word) in ("ul", "ulica", "ulice", "the") and not words.is_street_type(first)
            )
        is_closed = len(name) > 1 and words.is_street_type(last)
        return not is_closed or words.is_compass_point(word) or words.is_street_type(word)

    def _follows_sub_address_word(self, at: int, name: range) -> bool:
        """Whether a number is that of a flat or a floor: the 2 of "Apt 2", but not of "3rd floor 2"."""
        if at == 0 or at - 1 in name or self._tokens[at].starts_part:
            return False
        word = self._tokens[at - 1]
        has_own_number = (
            words.is_floor_word(word.text)
            and 1 < at < name.start
            and self._tokens[at - 2].is_numeric
            and not word.starts_part
        )
        return words.is_sub_address_word(word.text) and not has_own_number

    def _is_number(self, span: range) -> bool:
        return bool(_NUMBER.fullmatch(self._text(span)))

    def _spans(self, longest: int) -> Iterator[range]:
        """Yields the runs of tokens that have no comma inside, the longest first."""
        for size in range(longest, 0, -1):
            for start in range(len(self._tokens) - size + 1):
                if not any("," in token.gap for token in self._tokens[start + 1 : start + size]):
                    yield range(start, start + size)

    def _text(self, span: range) -> str:
        return "".join(self._tokens[at].gap * (at > span.start) + self._tokens[at].text for at in span)
