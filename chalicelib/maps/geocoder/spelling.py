"""Normalises names into keys, so that different spellings of one name compare equal."""

import re
import unicodedata
from collections.abc import Mapping
from functools import lru_cache

_PLAIN_LETTERS = str.maketrans(
    {"æ": "a", "ø": "o", "œ": "o", "ħ": "h", "ł": "l", "đ": "d", "ð": "d", "ı": "i", "þ": "th"}
)
_SHORT_WORDS = {
    "avenue": "ave",
    "boulevard": "blvd",
    "doktor": "dr",
    "drive": "dr",
    "lane": "ln",
    "road": "rd",
    "saint": "st",
    "sankt": "st",
    "square": "sq",
    "street": "st",
}
_SPELT_UMLAUT = re.compile(r"(?<=[aou])e+")
_NAME_TAG = re.compile(r"(|alt_|official_|short_|int_|loc_)name(:[a-z]{2,3}([-_]\w+)?|:left|:right)?")
_BETWEEN_NAMES = re.compile(r";| / | - ")


@lru_cache(maxsize=4096)
def key_of(name: str) -> str:
    """Returns a name's key: abbreviated, without case, accents, spaces or punctuation. Ä, ae and a match."""
    letters = unicodedata.normalize("NFKD", name).casefold().translate(_PLAIN_LETTERS)
    # Marks that do not combine are the vowels of Indic scripts, and stay.
    words = "".join(
        letter if unicodedata.category(letter)[0] in "LMN" else " "
        for letter in letters
        if not unicodedata.combining(letter)
    ).split()
    joined = "".join(_SHORT_WORDS.get(word, word) for word in words)
    return _SPELT_UMLAUT.sub("", joined.replace("strasse", "str"))


def code_of(text: str) -> str:
    """Returns a postcode or an ISO code in upper case, with only its letters and digits."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", text))).upper()


def keys_in(tags: Mapping[str, str]) -> set[str]:
    """Returns the keys of all the names in a feature's tags, and of each half of a bilingual name."""
    names = [value for tag, value in tags.items() if _NAME_TAG.fullmatch(tag)]
    return {key_of(part) for name in names for part in (name, *_BETWEEN_NAMES.split(name))} - {""}
