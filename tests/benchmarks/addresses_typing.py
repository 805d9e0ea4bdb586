"""Types an address on one line as a person might. It shares no table with the geocoder."""

import re
import unicodedata

_SHORT_FORMS = [
    (r"stra(ss|ß)e\b", ["str.", "str", " Str."]),
    (r"\bStra(ss|ß)e\b", ["Str.", "Str"]),
    (r"gasse\b", ["g."]),
    (r"platz\b", ["pl."]),
    (r"\bSt\.? ?(?=[A-Z])", ["Sankt ", "St "]),
    (r"\b[Tt]riq\b", ["Tq", "Tr."]),
    (r"\bSanta\b", ["Sta", "Sta."]),
    (r"\bSan\b", ["S."]),
    (r"\bPjazza\b", ["Pj."]),
    (r"\bStreet\b", ["St", "St.", "Str"]),
    (r"\bRoad\b", ["Rd", "Rd."]),
    (r"\bSquare\b", ["Sq"]),
    (r"\bAvenue\b", ["Ave", "Av."]),
    (r"\bPlace\b", ["Pl"]),
    (r"\bWest\b", ["W", "W."]),
    (r"\bEast\b", ["E", "E."]),
    (r"katu\b", ["k."]),
]
_KEYBOARD = ("qwertyuiop", "asdfghjkl", "zxcvbnm")
_COUNTRY_NAMES = {"LI": "Liechtenstein", "MT": "Malta", "US": "USA", "FI": "Finland"}


def typed(door, numbers, country, rng):
    """The line, and the names of its variations. `numbers` are all those on the door's street."""
    street, number, town, variations = door.street, door.number, door.town, []

    def varied(name, share, before, after):
        if after != before and rng.random() < share:
            variations.append(name)
            return after
        return before

    street = varied("abbreviation", 0.6, street, _abbreviated(street, country, rng))
    if lettered := re.fullmatch(r"(\d+) ?([A-Za-z])", number):
        stem, letter = lettered.groups()
        if sum(bool(re.fullmatch(rf"{stem} ?[a-z]?", each)) for each in numbers) == 1:
            number = varied("letter left out", 0.5, number, stem)
        if number != stem:
            number = varied("letter apart", 0.7, number, f"{stem} {letter.upper()}")
    if rng.random() < 0.8:
        street = varied("slip in the street", 0.4, street, _with_slip(street, rng))
    else:
        town = varied("slip in the town", 0.4, town, _with_slip(town, rng))
    usual, other = f"{street} {number}", f"{number} {street}"
    if country in ("MT", "US"):
        usual, other = other, usual
    first = varied("number on the other side", 0.2, usual, other)
    with_postcode = f"{town} {door.postcode}" if country in ("MT", "US") else f"{door.postcode} {town}"
    last = varied("postcode", 0.5, town, with_postcode.strip())
    text = f"{first}, {last}"
    text = varied("country", 0.15, text, f"{text}, {_COUNTRY_NAMES[country]}")
    text = varied("no commas", 0.3, text, text.replace(",", ""))
    text = varied("no accents", 0.6, text, _without_accents(text, rng))
    text = varied("case", 0.4, text, rng.choice([text.lower(), text.upper()]))
    return text, tuple(variations)


def _abbreviated(street, country, rng):
    for pattern, forms in _SHORT_FORMS:
        street = re.sub(pattern, rng.choice(forms), street)
    return street if country == "LI" else street.replace("Sankt", "Saint")


def _with_slip(name, rng):
    """In a word of four letters or more: one left out, doubled, swapped with the next, or hit beside."""
    spots = [at for word in re.finditer(r"[^\W\d]{4,}", name) for at in range(word.start(), word.end() - 1)]
    if not spots:
        return name
    at = rng.choice(spots)
    letter, following = name[at : at + 2]
    row = next((row for row in _KEYBOARD if letter.lower() in row), None)
    beside = row[abs(row.index(letter.lower()) - 1)] if row else "e"
    middle = rng.choice([following, letter * 2 + following, following + letter, beside + following])
    return name[:at] + middle + name[at + 2 :]


def _without_accents(text, rng):
    if rng.random() < 0.5:
        text = text.translate(
            str.maketrans({"ä": "ae", "ö": "oe", "ü": "ue", "Ä": "Ae", "Ö": "Oe", "Ü": "Ue"})
        )
    letters = unicodedata.normalize("NFD", text.translate(str.maketrans({"ħ": "h", "Ħ": "H", "ß": "ss"})))
    return "".join(letter for letter in letters if not unicodedata.combining(letter))
