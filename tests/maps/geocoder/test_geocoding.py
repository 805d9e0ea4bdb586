"""Addresses as people type them."""

import sqlite3
from contextlib import closing

import pytest

from chalicelib.errors import Invalid, Unavailable
from chalicelib.geo.measure import distance_m
from chalicelib.maps.bundle import GEOCODER, unpack
from chalicelib.maps.geocoder import lookup
from chalicelib.maps.geocoder.lookup import Geocoder
from chalicelib.maps.geocoder.model import Address, AddressFilter, SubAddress, UnknownAddress
from tests.maps.geocoder.test_addresses import boundary, door
from tests.support.drawn import draw

PICTURE = """
    P                       Q                   R
       1       2  3 4 5          6     W
      A---------------B        C--------D
       7 8       V   p
      E------F   G------H      I--------J
       a b c d e f g h i j k     9
       l m n o q r s t u v w
    S                       T                   U
"""
STREETS = {
    "a": "Avenida de Goya",
    "b": "Calle de Alcalá",
    "c": "Pacific Highway",
    "d": "Waverly Place",
    "e": "South Lake Drive",
    "f": "Åboulevarden",
    "g": "Aagade",
    "h": "Boulevard Saint-Michel",
    "i": "West 34th Street",
    "j": "5th Avenue",
    "k": "Mannerheimintie",
    "l": "Drottninggatan",
    "m": "Piazza San Marco",
    "n": "Marszałkowska",
    "o": "St. John's Rd",
    "q": "Josef-Rheinberger-Strasse",
    "r": "Prinsengracht",
    "s": "Avenue A",
    "t": "Im Feld",
    "u": "Triq San Pietru",
}
WAYS = {
    "AB": {"name": "Mühlstraße", "name:fr": "Rue du Moulin"},
    "CD": {"name": "Mühlstraße"},
    "EF": {"name": "Kirchgasse"},
    "GH": {"name": "Feld"},
    "IJ": {"name": "Seeweg"},
}
NODES = {node: door("12", street) for node, street in STREETS.items()} | {
    "1": door("1", postcode="1000"),
    "2": door("9", postcode="1000"),
    "3": door("20A"),
    "4": door("30a"),
    "5": door("30b"),
    "6": door("1", postcode="2000"),
    "7": door("2B", "Kirchgasse", unit="3", floor="1"),
    "8": door("2 b", "Kirchgasse", flats="4-6") | {"amenity": "cafe"},
    "9": door("5", "Seeweg", city="Beeton K"),
    "p": {"amenity": "pharmacy", "name": "Löwen Apotheke", "name:en": "Lion Pharmacy"},
    "V": {"place": "village", "name": "Aston"},
    "W": {"place": "town", "name": "Beeton"},
}
OUTLINES = {"PQTSP": boundary("Aston", 8), "QRUTQ": boundary("Beeton", 8)}
LAND = draw(PICTURE, WAYS, nodes=NODES, outlines=OUTLINES, scale=20)


def assert_at(match, precision, position):
    assert (match.precision, round(distance_m(match.position, position))) == (precision, 0)


@pytest.mark.parametrize(
    ("text", "node"),
    [
        ("Mühlstraße 1, 1000 Aston", "1"),
        ("1 muehlstr beeton", "6"),
        ("A-2000 Beeton, Mühl Str. Nr. 1", "6"),
        ("Mühlstraße 1, 2000", "6"),
        ("Acme GmbH, Mühlstraße 1, Top 4, Aston", "1"),
        ("9, r. du Moulin", "2"),
        ("Mühlstraße 20", "3"),
        ("Kirchg. 2 B", "7"),
        ("Seeweg 5, Beeton", "9"),
        ("Seeweg 5, Beeton K", "9"),
        ("Av. Goya 12", "a"),
        ("C/ Alcala, 12", "b"),
        ("Unit 3, 12 Pacific Hwy", "c"),
        ("12 Waverly Pl", "d"),
        ("12 S Lake Dr", "e"),
        ("Aaboulevarden 12", "f"),
        ("Ågade 12", "g"),
        ("12 bd St Michel", "h"),
        ("12 W. 34 St, Apt 5B", "i"),
        ("12 Fifth Ave", "j"),
        ("Mannerheimint. 12", "k"),
        ("Drottningg. 12", "l"),
        ("P.za S. Marco 12", "m"),
        ("ul. Marszalkowska 12", "n"),
        ("12 Saint Johns Road", "o"),
        ("J. Rheinberger-Str. 12", "q"),
        ("Prinsengr. 12", "r"),
        ("12, Flat 3, Triq San Pietru", "u"),
        ("Aagade 12, st. tv", "g"),
        ("3rd floor 12 Waverly Place", "d"),
        ("Mühlstraße 9 A 5, Aston", "2"),
        ("Mühlstraße 20 A 5, Aston", "3"),
        # One slip: left out, extra, wrong and swapped, in the name, in its type and in the town.
        ("Mülstraße 9", "2"),
        ("Mühlstrase 9", "2"),
        ("KKirchgasse 2b", "7"),
        ("12 Triq San Puetru", "u"),
        ("12 West 34th Stret", "i"),
        ("12 Wavelry Pl", "d"),
        ("12 Waverl Pl", "d"),
        ("Mühlstraße 1, Beetno", "6"),
    ],
)
def test_a_line_finds_its_door(text, node):
    assert_at(LAND.geocoder.resolve(text), "door", LAND[node])
    assert_at(LAND.geocoder.search(text, is_prefix=True)[0], "door", LAND[node])


@pytest.mark.parametrize(
    ("fields", "node"),
    [
        ({"road": "Mühlstraße 9"}, "2"),
        ({"road": "9 Mühlstr.", "house_number": "9"}, "2"),
        ({"road": "Mühlstraße 1, 2000 Beeton"}, "6"),
        ({"road": "Mülstraße", "house_number": "No. 1", "a3": "Beetn"}, "6"),
        ({"road": "Mühlstraße", "house_number": "1", "a3": "Aston 2"}, "1"),
        ({"road": "C/ Alcalá", "house_number": "12"}, "b"),
    ],
)
def test_fields_are_read_as_leniently(fields, node):
    assert LAND.geocoder.locate(Address(**fields)) == LAND[node]


def test_a_missing_number_is_put_between_its_neighbours():
    match = LAND.geocoder.resolve("Mühlstraße 3, Aston")
    assert (match.precision, match.label) == ("interpolated", "Mühlstraße 3, 1000 Aston")
    # 3 is a quarter of the way from 1 to 9, which are 8 columns of 20 m apart.
    assert [round(distance_m(match.position, LAND[node])) for node in "12"] == [40, 120]


@pytest.mark.parametrize(
    ("text", "precision"),
    [
        ("Mühlstraße 30, Aston", "interpolated"),  # 30a or 30b
        ("Mühlstraße 9c, Aston", "interpolated"),
        ("Mühlstraße 9 C, Aston", "interpolated"),
        ("Mühlstraße 20 B 5, Aston", "interpolated"),  # the map has a 20A
        ("Blk 44, Apt 12, Triq San Pietru", "street"),
        ("Block 4 Flat 12 Triq San Pietru", "street"),
        ("Mühlstraße 900, Aston", "street"),
        ("Mühlstraße 9, Beeton", "street"),  # only Aston has a 9
        ("Feld 12", "street"),  # Im Feld has a 12
        ("Beeton", "area"),
        ("2000", "area"),
        ("Lion Pharmacy", "poi"),
        ("Löwen Apotheke, Aston", "poi"),
    ],
)
def test_what_is_no_door_says_what_it_is(text, precision):
    assert LAND.geocoder.resolve(text).precision == precision
    assert LAND.geocoder.search(text, is_prefix=True)[0].precision == precision


@pytest.mark.parametrize(
    "text",
    [
        "Mühlstraße 9, Torino",
        "12 Waverly Place, NJ",
        "12 Waverly Place NJ",
        "Kirchgasse 2b, Beeton",
        "Alte Mühlstraße 9, Aston",
        "12 West 35th Street",
        "12 East 34th Street",
        "12 34th Street",
        "12 Avenue B",
        "12 Waverly Road",
        "12 South Lake Road",  # the short forms Rd and Dr are one slip apart
        "12 West 34th Ct",
        "12 West 34th Square",
        "Nowhere 1, Aston",
        "Mülhstraße 9, Atsnn",
        "Nowhere 12, Avenue A",
        "Nowhere 9, Aston, Müh",
        "?",
        "' OR 1 --\0",
        "a " * 150,
        "9" * 300,
    ],
)
def test_a_guess_is_never_a_door(text):
    assert "door" not in [match.precision for match in LAND.geocoder.search(text, is_prefix=True)]
    with pytest.raises(UnknownAddress):
        LAND.geocoder.resolve(text)


def test_an_unknown_town_suggests_the_address_without_calling_it_a_door():
    match, *_ = LAND.geocoder.search("Mühlstraße 9, Old Town")
    assert (match.label, match.score < 0.6) == ("Mühlstraße 9, 1000 Aston", True)
    assert_at(match, "street", LAND["2"])
    assert LAND.geocoder.address(match.id).number == ""


CITY = draw(
    """
    P               Q
      1 3   2   N T
      A-------B
    S               R
    """,
    {"AB": {"name": "5th Avenue"}},
    nodes={
        "1": door("350", "5th Avenue", city="New York", postcode="10118") | {"building": "yes"},
        "3": door("350", "5th Avenue") | {"amenity": "cafe"},
        "2": door("400", "5th Avenue", city="Manhattan"),
        "N": {"place": "city", "name": "New York"},
        "T": {"place": "neighbourhood", "name": "Tudor City"},
    },
    outlines={"PQRSP": boundary("New York State", 4, **{"ISO3166-2": "US-NY"})},
    scale=80,
)


@pytest.mark.parametrize(
    ("where", "is_door"),
    [
        ("New York City", True),
        ("NYC", True),
        ("New York, NY", True),
        ("New York, US", True),
        ("Manhattan, NY 10118", True),
        ("Manhattan", False),
        ("Brooklyn", False),
        ("New York, TX", False),
    ],
)
def test_a_door_needs_a_town_a_state_or_a_postcode_that_agrees(where, is_door):
    match, *_ = CITY.geocoder.search(f"350 5th Ave, {where}")
    assert_at(match, "door" if is_door else "street", CITY["1"])
    assert (match.score >= 0.6) == is_door


def test_a_tenant_without_a_postcode_does_not_hide_that_of_its_house():
    match = CITY.geocoder.resolve(Address(road="5th Avenue", house_number="350", postcode="10001"))
    assert (match.postcode, match.id) == ("10118", CITY.geocoder.resolve("350 5th Avenue").id)


@pytest.mark.parametrize("text", ["Unioninkatu 36 A", "Unioninkatu 36, HKI", "Unioninkatu 36, Suomi"])
def test_a_finnish_staircase_and_short_names_leave_the_door(text):
    tags = door("36", "Unioninkatu", city="Helsinki", country="FI")
    town = draw(" 1\nA--B", {"AB": {"name": "Unioninkatu"}}, nodes={"1": tags}, scale=20)
    assert_at(town.geocoder.resolve(text), "door", town["1"])


def test_namesakes_are_listed_and_the_nearer_comes_first():
    with pytest.raises(UnknownAddress, match=r"ambiguous.*1000 Aston.*2000 Beeton"):
        LAND.geocoder.resolve("Mühlstraße 1")
    for nearer, further in ("16", "61"):
        found = LAND.geocoder.search("Mühlstraße 1", near=LAND[nearer])
        assert [match.position for match in found] == [LAND[nearer], LAND[further]]


@pytest.mark.parametrize(
    ("start", "label"),
    [
        ("Bee", "Beeton"),
        ("kirc", "Kirchgasse, Aston"),
        ("Josef Rheinberger Stras", "Josef-Rheinberger-Strasse, Aston"),
        ("Apoth", "Löwen Apotheke, Aston"),
        ("12 Pacif", "12 Pacific Highway, Aston"),
        ("Mühlstraße 1, Be", "Mühlstraße 1, 2000 Beeton"),
    ],
)
def test_the_start_of_a_name_suggests_it(start, label):
    assert LAND.geocoder.search(start, is_prefix=True)[0].label == label


def test_a_wrong_field_still_gives_candidates_with_a_low_score():
    match, *_ = LAND.geocoder.search(
        Address(road="Mühlstraße", house_number="9", postcode="2000", a3="Aston")
    )
    assert (match.position, match.score < 0.6) == (LAND["2"], True)


def test_pages_hold_every_address_once_and_each_is_found_by_its_id():
    seen, cursor = [], None
    while not seen or cursor:
        page = LAND.geocoder.addresses(AddressFilter(), 7, cursor=cursor)
        seen, cursor = seen + page.addresses, page.cursor
    # Five ways, and twenty streets that only a door names; their doors, of which two are one.
    assert len({match.id for match in seen}) == len(seen) == page.total == (5 + 20) + (20 + 8)
    assert [LAND.geocoder.address(match.id) for match in seen] == seen
    assert LAND.geocoder.addresses(AddressFilter(), 3, offset=10).addresses == seen[10:13]
    assert [LAND.geocoder.address(each) for each in ("0" * 16, "f" * 16, "x")] == [None] * 3
    with pytest.raises(Invalid, match="cursor"):
        LAND.geocoder.addresses(AddressFilter(), 7, cursor="x")


@pytest.mark.parametrize(
    ("wanted", "numbers"),
    [
        ({"street": "muehlstr.", "town": "Beeton"}, ["", "1"]),
        ({"street": "Rue du Moulin"}, ["", "1", "9", "20A", "30a", "30b"]),
        ({"street": "Mühlstraße", "number": "20 a"}, ["20A"]),
        ({"town": "Beeton"}, ["", "1", "", "5"]),
        ({"postcode": "1000", "town": "Aston"}, ["", "1", "9"]),
        ({"street": "Nowhere"}, []),
    ],
)
def test_addresses_are_filtered(wanted, numbers):
    page = LAND.geocoder.addresses(AddressFilter(**wanted), 10)
    assert ([match.number for match in page.addresses], page.total) == (numbers, len(numbers))
    rest = LAND.geocoder.addresses(AddressFilter(**wanted), 10, offset=1)
    assert rest.addresses == page.addresses[1:]


def test_a_door_has_the_units_of_all_that_share_it():
    found = LAND.geocoder.sub_addresses(LAND.geocoder.resolve("Kirchgasse 2b").id)
    assert set(found) == {SubAddress(unit="3", floor="1"), SubAddress(flats="4-6")}


def test_an_id_outlasts_other_changes_to_the_map():
    later = draw(
        PICTURE, WAYS, nodes=NODES | {"v": door("1", "Aachener Straße")}, outlines=OUTLINES, scale=20
    )
    assert later.geocoder.address(LAND.geocoder.resolve("Mühlstraße 9").id).position == LAND["2"]


@pytest.fixture
def without_index(tmp_path):
    """The directory with only the tables that the first release wrote."""
    unpack(LAND.bundle, tmp_path)
    with closing(sqlite3.connect(tmp_path / GEOCODER)) as db:
        for table in ("address", "address_town", "address_strip", "entry", "name", "name_backwards"):
            db.execute(f"DROP TABLE {table}")
    return Geocoder(tmp_path / GEOCODER)


def test_a_bundle_without_the_index_gets_one(without_index):
    for text in ("Mülstr. 9, Aston", "Mühlstraße 3, Aston", "Löwen Apotheke"):
        assert without_index.resolve(text) == LAND.geocoder.resolve(text)


def test_a_large_bundle_without_the_index_still_finds_exact_addresses(without_index, monkeypatch):
    monkeypatch.setattr(lookup, "_MOST_INDEXED_IN_USE", 10)
    assert_at(without_index.search("Mühlstr. 1, 2000 Beeton")[0], "door", LAND["6"])
    assert (
        without_index.resolve(Address(road="Mühlstraße", house_number="3", a3="Aston")).precision == "street"
    )
    with pytest.raises(Unavailable, match="build it again"):
        without_index.addresses(AddressFilter(), 1)


def test_a_country_is_not_taken_for_its_region_of_the_same_name():
    nation = {"PRUSP": boundary("Malta", 2, **{"ISO3166-1": "MT"}), "PQTSP": boundary("Malta", 4)}
    islands = draw(PICTURE, WAYS, nodes=NODES, outlines=OUTLINES | nation, scale=20)
    assert_at(islands.geocoder.resolve("5 Seeweg, Beeton, Malta"), "door", islands["9"])


def test_a_stretch_with_a_name_of_its_own_keeps_its_own_numbers():
    town = draw(
        """
         1      2        3   4
        A-------------B-------C
        """,
        {"AB": {"name": "Long Road"}, "BC": {"name": "Long Road", "alt_name": "Park Row"}},
        nodes={"1": door("50", "Long Road"), "2": door("7", "Long Road")}
        | {"3": door("7", "Park Row"), "4": door("90", "Long Road")},
        scale=20,
    )
    for text, node in {"7 Long Road": "2", "7 Park Row": "3", "90 Park Row": "4"}.items():
        assert_at(town.geocoder.resolve(text), "door", town[node])
    assert_at(town.geocoder.resolve("50 Park Row"), "street", town.along("BC", 0.5))
