"""Decodes a file's bytes. A code page is inferred only if no other gives plausible words."""

import codecs
import json
import re
import unicodedata
from itertools import islice

from chalicelib.errors import Invalid, WaypostError

_WESTERN, _MAC = "cp1252", "mac_roman"
# The letters beyond ASCII of each language that is written in a code page.
_ALPHABETS = {
    "cp1250": ("ąćęłńóśźż", "áčďéěíňóřšťúůýž", "áäčďéíĺľňóôŕšťúýž", "áéíóöőúüű", "čćđšž", "ăâîşţ"),
    "cp1251": ("абвгдеёжзийклмнопрстуфхцчшщъыьэюяєіїґўђјљњћџѓќѕ",),
    "cp1253": ("αβγδεζηθικλμνξοπρςστυφχψωάέήίόύώϊϋΐ",),
    "cp1254": ("çğıİöşüâî",),
    "cp1255": ("אבגדהוזחטיךכלםמןנסעףפץצקרשת",),
    "cp1256": ("ءآأؤإئابةتثجحخدذرزسشصضطظعغفقكلمنهوىيپچژگک",),
    "cp1257": ("ąčęėįšųūž", "āčēģīķļņšūž", "äõöüšž"),
}
_OTHER_SCRIPTS = ("cp1251", "cp1253", "cp1255", "cp1256")
_RARER = ("cp932", "gbk", "cp949", "cp950", "cp874", _MAC, "cp850")
_SAMPLE_WORDS = 2_000

_WORD_BYTES = re.compile(rb"[A-Za-z\x80-\xff]+")
_RARE_ON_WINDOWS = re.compile(rb"[A-Za-z][\x87-\x90\x9a\x9c-\x9f]|[\x80-\x83\x86-\x8f][a-z]")
_BEYOND_ASCII = re.compile(r"[^\x00-\x7f\xa0«»“”„€،]+")
_LETTERS = re.compile(r"[^\W\d_ºª²³¹¼½¾µ]+")
_SIGN_IN_A_WORD = re.compile(r"[^\W\d_][^A-Za-z\s’‘´–—·…°\xad]+[^\W\d_]")
_STRAY_SIGN = re.compile(
    r"[¹³¼½¾£¥¤¦¨¯¸¬±¶÷ˆ˜ˇ˘˛˝†‡‰ƒ][^\W\d_]{2}|[^\W\d_]{2}[¹³¼½¾£¥¤¦¨¯¸¬±¶÷¿¡ˆ˜ˇ˘˛˝†‡‰‚„]"
)
# Western letters where Western languages put them. The letters that share their bytes stand elsewhere.
_USUAL_IN_THE_WEST = re.compile(
    r"[áéíóúäöüßôå]|(?<![aeouáéíóú])è(?=[b-df-hl-np-tv-z]|\b)|(?<![aeiouyáéíú])[øæ](?![aeiouáéíú])"
    r"|(?<![b-df-hj-np-tv-z])ñ(?=[aeiouáéíóú])|ç(?=[aouãõ])|ã(?=[oe])|õ(?=e)|(?<![aeiouáéíóú])[àìòù]\b"
    r"|ê(?=t|[nm]e|ch)|â(?=t)|î(?=le|t)|(?<=o)ë(?=l)|œ(?=u)|[ºª]\b"
)
# What the languages do not write: a final form inside a word, Greek with no accent, a letter out of place.
_MISSPELT = re.compile(r"ς.|.σ$|^[Α-Ω]?[α-ω]{5,}$|^[ьъы]|[ךםןףץ].|ة.|^[ğńň]|ů[aeiouy]|[aeiouy]ě|[aeiou]ı")


def decode(data: bytes, encoding: str | None) -> tuple[str, str | None]:
    """The text, and a note if the encoding was inferred. A byte-order mark overrules `encoding`."""
    named = encoding and _checked(encoding)
    if marked := _marked(data):
        return _strictly(data, marked), None
    if named:
        return _strictly(data, named), None
    try:
        return data.decode(), None
    except UnicodeDecodeError:
        pass
    lenient = data[:1_000_000].decode(errors="replace")
    broken = lenient.count("\ufffd")
    if len(lenient) - len(lenient.encode("ascii", "ignore")) > 3 * broken:
        return _strictly(data, "utf-8"), None  # UTF-8 with a few damaged bytes, which this names
    return _in_a_code_page(data)


def _checked(encoding: str) -> str:
    try:
        name = codecs.lookup(encoding).name
        "".encode(name)  # refuses codecs that are not for text
    except (LookupError, ValueError):
        raise Invalid("--encoding", f"{encoding!r} is unknown; try cp1252, cp1250 or utf-8") from None
    return name


def _marked(data: bytes) -> str | None:
    if (evident := json.detect_encoding(data[:4])) != "utf-8":
        return evident
    even, odd = data[:4000:2].count(0), data[1:4000:2].count(0)
    if max(even, odd) > max(4 * min(even, odd), len(data[:4000]) // 20):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _strictly(data: bytes, encoding: str) -> str:
    try:
        return data.decode(encoding).lstrip("\ufeff")
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise WaypostError(
            f"Line {line} is not valid {encoding.removesuffix('-sig')}. "
            "Save the file as UTF-8, or name its encoding with --encoding"
        ) from None


def _in_a_code_page(data: bytes) -> tuple[str, str]:
    foreign = (match[0][:60] for match in _WORD_BYTES.finditer(data) if not match[0].isascii())
    words = list(dict.fromkeys(islice(foreign, _SAMPLE_WORDS)))
    readings: dict[tuple[str, ...], str] = {}
    for page in (_WESTERN, *_ALPHABETS):
        reading = tuple(word.decode(page, "replace") for word in words)
        if _is_language(reading, page):
            readings.setdefault(reading, page)
    if western := next((each for each, page in readings.items() if page == _WESTERN), None):
        left = [each for each in _USUAL_IN_THE_WEST.sub("", " ".join(western).lower()) if each.isalpha()]
        if left and all(map(str.isascii, left)):
            readings = {western: _WESTERN}
    # The Mac has its common letters where Windows has signs, and the rarer letters of a few languages.
    on_mac = tuple(word.decode(_MAC) for word in words)
    if readings and any(map(_RARE_ON_WINDOWS.search, words)) and _is_language(on_mac, _WESTERN):
        readings.setdefault(on_mac, _MAC)
    if len(readings) == 1:
        [(reading, page)] = readings.items()
        return _strictly(
            data, page
        ), f"Read as {page}, as in {reading[0]!r}. If that is wrong, give --encoding"
    pages = list(readings.values()) or [page for page in (_WESTERN, *_RARER) if _decodes(data, page)]
    word = max(words, key=lambda word: len({word.decode(page, "replace") for page in pages}))
    line = data.count(b"\n", 0, data.find(word)) + 1
    choices = ", ".join(f"{word.decode(page, 'replace')!r} in {page}" for page in pages)
    raise WaypostError(
        f"The file is not UTF-8, and its encoding is in doubt: line {line} has {choices}. "
        "Name the right one with --encoding"
    )


def _decodes(data: bytes, page: str) -> bool:
    try:
        data.decode(page)
    except UnicodeDecodeError:
        return False
    return True


def _is_language(reading: tuple[str, ...], page: str) -> bool:
    """Whether the words are plausible. Western files may mix languages, but any other page must fit one."""
    text = " ".join(reading)
    if "\ufffd" in text:
        return False
    words = [word for word in _LETTERS.findall(text) if not word.isascii()]
    odd = sum(not _is_word(word, page) for word in words) + len(_STRAY_SIGN.findall(text))
    odd += sum(any(map(_is_sign, found)) for found in _SIGN_IN_A_WORD.findall(text))
    odd += sum(len(run) > 2 and any(map(_is_sign, run)) for run in _BEYOND_ASCII.findall(text))
    if odd > len(words) // 20:
        return False
    letters = {each if each == "İ" else each.lower() for word in words for each in word if not each.isascii()}
    return page == _WESTERN or (bool(letters) and any(letters <= set(each) for each in _ALPHABETS[page]))


def _is_sign(character: str) -> bool:
    return unicodedata.category(character)[0] not in "LZ" and character not in "’‘´–—·…°\xad"


def _is_word(word: str, page: str) -> bool:
    plain = sum(map(str.isascii, word))
    fits_script = not plain if page in _OTHER_SCRIPTS else plain > 0 or len(word) < 3
    rest = word[1:].replace("ß", "")
    return (
        fits_script
        and (rest == rest.lower() or word.replace("ß", "").isupper())
        and not _MISSPELT.search(word)
    )
