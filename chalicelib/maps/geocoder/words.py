"""Tables of address words and their abbreviations in each language, and functions that apply them."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Mapping
from functools import lru_cache

from chalicelib.maps.geocoder.spelling import key_of

# In each table, commas part the words and a word's short forms follow it. Accents and dots do not count.
_STREET_TYPES = {
    "ca": "carrer c cr, avinguda av avda avgda, passeig pg, placa pl pca, rambla rbla, travessera trav, "
    "passatge ptge, cami",
    "cs sk": "ulice ul, ulica ul, namesti nam, namestie nam, trida tr, nabrezi nabr, sidliste sidl, cesta",
    "da no": "gade g, gate gt, gata gt, vej v, vei v, veien vn, plads pl, plass pl, alle, torv, straede",
    "de": "strasse str, gasse g, platz pl, weg w, allee al, chaussee ch, promenade prom, siedlung sdlg, ring",
    "en": "street st str, road rd, avenue ave av avn, boulevard blvd bvd, drive dr drv, lane ln, place pl, "
    "square sq, court ct crt, terrace ter terr tce, highway hwy, parkway pkwy pky, freeway fwy, "
    "expressway expy, turnpike tpke, circle cir, crescent cres cr, close cl, gardens gdns, grove gr grv, "
    "way wy, alley aly, plaza plz, trail trl, parade pde, esplanade esp, circuit cct, route rte rt, "
    "broadway bway bdwy, crossing xing, bypass byp, wharf whf, walk wk, row, mews",
    "es": "calle c cl cll, avenida av avda ave avd, plaza pl pza plza, paseo p po pso, carretera ctra crta, "
    "camino cno cmno, ronda rda, travesia trv trav, glorieta gta, pasaje pje psje, carrera cra kr, "
    "bulevar blvr, urbanizacion urb, poligono pol, callejon cjon, calzada calz",
    "et lt lv": "tanav tn, maantee mnt, puiestee pst, gatve g, prospektas pr, aleja al, iela, bulvaris bulv",
    "fi": "katu k, tie t, kuja kj, polku p, tori, aukio auk, ranta",
    "fr": "rue r, avenue av ave, boulevard bd bld blvd boul, place pl, chemin ch chem, route rte, "
    "impasse imp, allee all, quai qu, cours crs, square sq, passage pass, faubourg fbg fg, "
    "residence res, lotissement lot, chaussee chee",
    "hr sl": "ulica ul, cesta c, trg, avenija av",
    "hu": "utca u, korut krt, ter, ut, rakpart rkp, sugarut sgt",
    "it": "via v, viale vle, piazza p pza pzza, piazzale ple pzle, corso cso, largo lgo, vicolo vic vlo, "
    "strada str, localita loc, contrada cda, lungomare lgm",
    "mt": "triq tq tr, pjazza pj, misrah, vjal, sqaq, trejqa, xatt, telgha",
    "nl": "straat str st, laan ln, plein pln pl, gracht gr, kade kd, steenweg stwg, singel sngl, weg",
    "pl": "ulica ul, aleja al, aleje al, plac pl, osiedle os, rondo",
    "pt": "rua r, avenida av, praca pc pca pr, travessa tv trav, largo lg lgo, estrada estr est, "
    "alameda al, rodovia rod, calcada cc",
    "ro": "strada str, bulevardul bd bdul blvd, calea cal, soseaua sos, piata pta, aleea al",
    "sv": "gatan g, gata g, vagen v, vag v, grand gr, torget, torg",
    "tr": "caddesi cad cd, sokak sok sk, sokagi sok sk, bulvari blv bul, mahallesi mah mh",
}
_COMPASS_POINTS = {
    "en": "north n nth, south s sth, east e, west w, northeast ne, northwest nw, southeast se, southwest sw",
    "de nl": "nord n, sud s, ost o, noord n, zuid z, oost o",
    "da no sv": "norra n, sodra s, ostra o, vastra v, nordre ndr, sondre sdr, ostre o, vestre v",
    "es fr it pt": "norte n, sur s, sul s, este e, est e, oeste o, ouest o, ovest o",
    "fi": "pohjoinen pohj, etelainen et etel, itainen it, lantinen lant",
}
_TITLES = {
    "en": "saint st, doctor dr, general gen, president pres, captain capt, junior jr",
    "de nl": "sankt st, sint st, doktor dr, professor prof, burgermeister bgm, "
    "burgemeester burg, pfarrer pfr",
    "da no sv": "sankt skt sct st s, sankta sta, kong kg, dronning dr",
    "es it mt pt": "san s, santa sta s, santo sto s, sant s st, sao s, santi ss, don d, dona dna, dom d, "
    "general gral gen, generale gen, doutor dr, dottor dott, monsignor mons, presidente pres pte, "
    "nuestra ntra, senora sra, fratelli flli",
    "fr": "saint st, sainte ste, docteur dr, general gal gen, marechal mal, president pdt",
    "cs hu pl ro": "swietego sw, swietej sw, svateho sv, svaty sv, szent szt, sfantul sf, generala gen, "
    "ksiedza ks",
}
_OTHER_WORDS = {
    "en": "mount mt, fort ft, upper upr, lower lwr, great gt, little lt, park pk, hill hl, heights hts, "
    "center centre ctr, bridge br, junction jct, point pt, station stn sta, market mkt, and",
    "de nl": "alte a, grosse gr, grosser gr, kleine kl, kleiner kl, obere ob, untere unt, an a, am a, der d, "
    "dem d, den d, bei b, von v, van v, hauptbahnhof hbf, bahnhof bhf bf",
    "da no sv": "gammel gl, gamle gl, gamla g, store st, stora st, lille ll, lilla l",
    "es fr it": "maria ma, francisco fco, grande gde, grand gd, petit pt, sous ss, sur s",
}
# Street types that are written as the end of the name.
_ENDINGS = {
    "de": "strasse str, gasse g, platz pl, weg w",
    "da no": "gade g gd, gata gate gt g, vej v, veien vei vegen veg vn v, plads pl, plass pl",
    "fi": "katu k, tie t, kuja kj, polku p",
    "nl": "straat str st, laan ln, plein pln, gracht gr, kade kd, steenweg stwg",
    "sv": "gatan gata g, vagen vag v, grand gr",
}
_ARTICLES = {
    "de nl": "am an auf bei beim im in der den dem die das zum zur von van de het",
    "en": "the of and",
    "es ca pt": "de del dels la las los el les do da dos das y",
    "fr": "de du des d la le les l au aux",
    "it": "di del dei della delle degli dello dell da",
    "mt": "il l ic id in ir is it ix iz ta tal tac tad tan tar tas tat tax taz hal haz",
}
_SUB_ADDRESS_WORDS = {
    "en": "apartment apt flat unit suite ste room rm building bldg block blk",
    "de nl": "wohnung whg top stiege tur bus",
    "es fr it pt": "puerta pta izq dcha bajo appartement appt bat interno int scala",
    "da fi no sv": "th tv mf as rappu lgh",
}
# Unlike those, a floor's word may follow its number, as in "2nd floor".
_FLOOR_WORDS = {
    "en": "floor fl level lvl",
    "de nl": "stock etage og eg",
    "es fr it pt": "piso planta piano andar",
    "da fi no sv": "sal krs kerros",
}
_NUMBER_WORDS = "no nr n num numero number nro"
_ORDINALS = (
    "first second third fourth fifth sixth seventh eighth ninth tenth eleventh twelfth thirteenth fourteenth "
    "fifteenth sixteenth seventeenth eighteenth nineteenth twentieth"
)
# Where the number comes before the street, and where the postcode also comes after the town.
_NUMBER_FIRST, _POSTCODE_LAST = "FR LU MC", "AU CA GB IE IN MT NZ SG US ZA"
# Letters that are spelt in two ways, which `key_of` keeps apart.
_RESPELLINGS = (("aa", "å"), ("å", "aa"), ("đ", "dj"), ("dj", "đ"), ("ij", "y"))
_MOST_LETTERS_OF_ENDING = 9


def plain(word: str) -> str:
    """Returns a word in lower case, without accents or punctuation."""
    letters = unicodedata.normalize("NFKD", word.casefold().replace("ħ", "h").replace("ø", "o"))
    return "".join(letter for letter in letters if letter.isalnum())


def _groups(*tables: Mapping[str, str]) -> list[list[str]]:
    return [group.split() for table in tables for text in table.values() for group in text.split(",")]


def _synonyms(groups: Iterable[list[str]]) -> dict[str, list[str]]:
    found: dict[str, dict[str, None]] = defaultdict(dict)
    for group in groups:
        for word in group:
            found[word] |= dict.fromkeys(other for other in group if other != word)
    return {word: list(others) for word, others in found.items()}


def _ordinal(number: int) -> str:
    ending = "th" if 11 <= number % 100 <= 13 else {1: "st", 2: "nd", 3: "rd"}.get(number % 10, "th")
    return f"{number}{ending}"


_TYPES = _synonyms(_groups(_STREET_TYPES))
_COMPASS = _synonyms(_groups(_COMPASS_POINTS))
_SYNONYMS = _synonyms(
    _groups(_STREET_TYPES, _COMPASS_POINTS, _TITLES, _OTHER_WORDS)
    + [[word, _ordinal(number), str(number)] for number, word in enumerate(_ORDINALS.split(), 1)]
)
_ENDING_SYNONYMS = _synonyms(_groups(_ENDINGS))
_LONG_WORDS = [word for word in _SYNONYMS if len(word) >= 4 and word.isalpha()]
_ARTICLE_WORDS = {word for [*words] in _groups(_ARTICLES) for word in words}
_FLOORS = {word for [*words] in _groups(_FLOOR_WORDS) for word in words}
_SUB_ADDRESS = _FLOORS | {word for [*words] in _groups(_SUB_ADDRESS_WORDS) for word in words}
_ENGLISH_TYPES = {group.split()[0] for group in _STREET_TYPES["en"].split(",")}


@lru_cache(maxsize=4096)
def spellings(word: str) -> tuple[str, ...]:
    """Returns the word, followed by what it may stand for or be shortened to."""
    bare, lower = plain(word), word.lower()
    found = [word, *_SYNONYMS.get(bare, ())]
    if numeral := re.fullmatch(r"(\d{1,4})(st|nd|rd|th|d)?", bare):
        found += [numeral[1], _ordinal(int(numeral[1]))]
    for size in range(1, min(len(bare) - 2, _MOST_LETTERS_OF_ENDING)):
        found += [bare[:-size] + ending for ending in _ENDING_SYNONYMS.get(bare[-size:], ())]
    found += [
        each.replace(one, other) for one, other in _RESPELLINGS for each in (lower, *found) if one in each
    ]
    if "å" in lower:  # the endings above were added to the word without its accents
        found += [each.replace(bare[:-1], lower[:-1].replace("å", "aa")) for each in found]
    distinct: dict[str, str] = {}
    for each in found:
        distinct.setdefault(key_of(each), each)
    return tuple(distinct.values())


@lru_cache(maxsize=4096)
def corrections(word: str) -> tuple[str, ...]:
    """Returns the spellings of the common words and endings that are one slip away from the word."""
    bare, lower = plain(word), word.lower()
    meant = [each for each in _LONG_WORDS if len(bare) >= 3 and is_one_slip(bare, each)]
    # Keys shorten this ending, and so one slip in it changes several of their letters.
    meant += [
        text[:-size] + "strasse"
        for text, ending in ((bare, "strasse"), (lower, "straße"))
        for size in range(len(ending) - 1, len(ending) + 2)
        if is_one_slip(text[-size:], ending)
    ]
    if bare[-8:-7] == "s" and bare[-6:] == "trasse":  # its first letter is swapped with the one before
        meant.append(bare[:-8] + bare[-7] + "strasse")
    return tuple(dict.fromkeys(each for word in meant for each in spellings(word)))


def completions(start: str) -> list[str]:
    """Returns the words that `start` may begin, whose abbreviated keys a prefix search would miss."""
    bare = plain(start)
    found = [word for word in _LONG_WORDS if word.startswith(bare) and not key_of(word).startswith(bare)]
    return found + [bare[:-size] + "strasse" for size in (4, 5, 6) if bare.endswith("strasse"[:size])]


def is_one_slip(a: str, b: str) -> bool:
    """Whether they differ by one letter that is missing, extra or wrong, or by two that are swapped."""
    if a == b or abs(len(a) - len(b)) > 1:
        return False
    at = first_difference(a, b)
    if len(a) != len(b):
        return a[at + 1 :] == b[at:] or a[at:] == b[at + 1 :]
    return a[at + 1 :] == b[at + 1 :] or (
        a[at : at + 2] == b[at : at + 2][::-1] and a[at + 2 :] == b[at + 2 :]
    )


def first_difference(a: str, b: str) -> int:
    """Returns the index of the first letter in which two words differ."""
    return next((at for at, (x, y) in enumerate(zip(a, b, strict=False)) if x != y), min(len(a), len(b)))


def is_street_type(word: str) -> bool:
    return plain(word) in _TYPES


def is_compass_point(word: str) -> bool:
    return plain(word) in _COMPASS


def is_article(word: str) -> bool:
    return plain(word) in _ARTICLE_WORDS


def is_dispensable(word: str) -> bool:
    """Whether a name without this word still means the same street."""
    return (len(word) > 1 and is_street_type(word)) or is_article(word) or plain(word) in ("doktor", "prof")


def is_sub_address_word(word: str) -> bool:
    return plain(word) in _SUB_ADDRESS


def is_floor_word(word: str) -> bool:
    return plain(word) in _FLOORS


def abbreviates(code: str, name: str) -> bool:
    """Whether a code may stand for a name, as HKI does for Helsinki and NYC for New York."""
    letters, initials = plain(code), "".join(plain(word)[:1] for word in name.split())
    if len(initials) > 1:
        return letters.startswith(initials)
    return bool(re.match(".*".join(letters), plain(name)))


def is_number_word(word: str) -> bool:
    return plain(word) in _NUMBER_WORDS.split()


def address_line(street: str, number: str, postcode: str, town: str, country: str) -> str:
    """Formats an address in its country's order. With no country, an English street name decides."""
    is_english = not _ENGLISH_TYPES.isdisjoint(map(plain, street.split()))
    if country in _POSTCODE_LAST.split() or (is_english and not country):
        parts = f"{number} {street}", f"{town} {postcode}"
    else:
        parts = (
            f"{number} {street}" if country in _NUMBER_FIRST.split() else f"{street} {number}",
            f"{postcode} {town}",
        )
    return ", ".join(filter(None, (part.strip(" ,") for part in parts)))
