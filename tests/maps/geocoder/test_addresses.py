from concurrent.futures import ThreadPoolExecutor

import pytest
import shapely

from chalicelib.geo.measure import distance_m
from chalicelib.maps.geocoder.model import Address, UnknownAddress
from tests.support.drawn import draw


def door(number: str, street: str = "Mühlstraße", **others: str) -> dict[str, str]:
    return {"addr:street": street, "addr:housenumber": number} | {f"addr:{k}": v for k, v in others.items()}


def boundary(name: str, level: int, **others: str) -> dict[str, str]:
    return {"boundary": "administrative", "admin_level": str(level), "name": name, **others}


BOUNDED = draw(
    """
    P                 Q                 R
       1 2 3 4  V          5   W
      A----------B       C--------D
       a e b   f     g
         t       h      6
       d   c    i  j
       k l     m     n
       o
    S                 T                 U
    """,
    {"AB": {"name": "Mühlstraße", "name:fr": "Rue du Moulin", "alt_name": "Alte Gasse"}}
    | {"CD": {"name": "Mühlstraße"}},
    nodes={
        "1": door("1", postcode="1000"),
        "2": door("38a"),
        "3": door("10-14"),
        "4": door("12"),
        "5": door("1", postcode="2000", city="Postbury"),
        "6": {"addr:place": "Hinterhof", "addr:housenumber": "7"},
        "e": {"entrance": "main"},
        "t": door("20", postcode="1000") | {"amenity": "cafe"},
        "V": {"place": "village", "name": "Oberdorf"},
        "W": {"place": "town", "name": "Beeton"},
    },
    outlines={
        "aebcda": door("20") | {"building": "yes"},
        "fgnmf": {},
        "hijh": {},
        "klok": door("24") | {"building": "yes"},
        "PQTSP": boundary("Aston", 8),
        "QRUTQ": boundary("Beeton", 8),
        "PRUSP": boundary("Österreich", 2, **{"ISO3166-1": "AT", "name:fr": "Autriche"}),
    },
    relations=[
        (door("22") | {"type": "multipolygon", "building": "yes"}, {"fgnmf": "outer", "hijh": "inner"})
    ],
    scale=50,
)
UNBOUNDED = draw(
    """
     1  V                  W  2
    A-----B              C------D
    """,
    {"AB": {"name": "High Street"}, "CD": {"name": "High Street"}},
    nodes={
        "1": door("1", "High Street", country="FI"),
        "2": door("1", "High Street", city="Postbury", postcode="00100"),
        "V": {"place": "village", "name": "Aston", "name:sv": "Astby"},
        "W": {"place": "village", "name": "Beeton"},
    },
    scale=50,
)


@pytest.mark.parametrize(
    ("address", "node"),
    [
        (Address(country="AUT", a3="ASTON", a6="muehlstr.", house_number="1"), "1"),
        (Address(country="at", a3="Beeton", road="Muhl Strasse", house_number="1"), "5"),
        (Address(country="Autriche", a3="Postbury", road="Mühlstraße", house_number="1"), "5"),
        (Address(country="Austria", a3="Oberdorf", road="Mühlstraße", house_number="1"), "1"),
        (Address(postcode="A-2000", road="Mühlstraße", house_number="1"), "5"),
        (Address(a1="Tirol", a6="A group of streets", road="Mühlstraße", house_number=" 38 A"), "2"),
        (Address(road="Rue du Moulin", house_number="38a"), "2"),
        (Address(a3="Aston", road="Alte Gasse", house_number="1"), "1"),
        (Address(road="Mühlstraße", house_number="14"), "3"),
        (Address(road="Mühlstraße", house_number="12"), "4"),
        (Address(road="Mühlstraße", house_number="20", postcode="1000"), "e"),
        (Address(road="Hinterhof", house_number="7"), "6"),
        (Address(a3="Beeton", a4="Hinterhof", house_number="7"), "6"),
        (Address(a3="Beeton", road=" "), "W"),
        (Address(postcode="2000"), "5"),
    ],
)
def test_an_address_gives_its_point(address: Address, node: str) -> None:
    assert distance_m(BOUNDED.geocoder.locate(address), BOUNDED[node]) < 0.1


@pytest.mark.parametrize(
    ("address", "message"),
    [
        (Address(a3="Aston", a6="via XXXX", house_number="1"), "no street 'via XXXX'"),
        (Address(a3="Torino", road="Mühlstraße", house_number="1"), "town 'Torino'.*Aston, Beeton"),
        (Address(country="ITA", a3="Aston", road="Mühlstraße"), "country 'ITA'"),
        (Address(country="Italia", a3="Aston"), "country 'Italia'"),
        (Address(a2="Beeton", a3="Aston"), "county 'Beeton'"),
        (Address(a3="Aston", road="Mühlstraße", house_number="1", postcode="2000"), "postcode '2000'"),
        (Address(road="Mühlstraße", house_number="1"), "ambiguous.*1000 Aston.*2000 Postbury"),
        (Address(road="Mühlstraße"), "ambiguous.*Aston.*Postbury"),
        (Address(a3="Torino"), "no town 'Torino'"),
        (Address(a3="Aston", house_number="1"), "needs a street"),
        (Address(country="AT"), "needs a street, a town or a postcode"),
        (Address(road="?"), "no letters or digits"),
        (Address(road="x" * 256), "longer than 255"),
    ],
)
def test_a_refusal_names_the_part_at_fault(address: Address, message: str) -> None:
    with pytest.raises(UnknownAddress, match=message):
        BOUNDED.geocoder.locate(address)


@pytest.mark.parametrize(("number", "rings"), [("24", ["klok"]), ("22", ["fgnmf", "hijh"])])
def test_a_building_without_an_entrance_gives_a_point_on_it(number: str, rings: list[str]) -> None:
    outline, *holes = map(BOUNDED.road, rings)
    found = BOUNDED.geocoder.locate(Address(road="Mühlstraße", house_number=number))
    assert shapely.Polygon(outline, holes).contains(shapely.Point(found))


def test_a_street_alone_gives_a_point_on_it() -> None:
    found = BOUNDED.geocoder.locate(Address(a3="Beeton", road="Mühlstraße"))
    assert distance_m(found, BOUNDED.along("CD", 0.5)) < 1


def test_a_town_with_no_named_point_gives_one_inside_it() -> None:
    found = BOUNDED.geocoder.locate(Address(a3="Aston"))
    assert shapely.Polygon(BOUNDED.road("PQTS")).contains(shapely.Point(found))


@pytest.mark.parametrize(
    ("fields", "node"),
    [
        ({"a3": "Astby", "country": "Finland"}, "1"),
        ({"a3": "Beeton"}, "2"),
        ({"a3": "Postbury"}, "2"),
        ({"a3": "Aston", "country": "Suomi", "a1": "Uusimaa", "a4": "Kamppi", "postcode": "00200"}, "1"),
    ],
)
def test_without_boundaries_what_cannot_be_checked_passes(fields: dict[str, str], node: str) -> None:
    found = UNBOUNDED.geocoder.locate(Address(road="High St", house_number="1", **fields))
    assert distance_m(found, UNBOUNDED[node]) < 0.1


@pytest.mark.parametrize("fields", [{"a3": "Torino"}, {"country": "SWE"}, {"a3": "Beeton", "postcode": "9"}])
def test_without_boundaries_tags_and_villages_still_contradict(fields: dict[str, str]) -> None:
    with pytest.raises(UnknownAddress, match="the map has no"):
        UNBOUNDED.geocoder.locate(Address(road="High St", house_number="1", **fields))


def test_threads_get_their_own_answers() -> None:
    addresses = [Address(a3=town, road="Mühlstraße", house_number="1") for town in ("Aston", "Beeton")]
    with ThreadPoolExecutor(8) as pool:
        assert list(pool.map(BOUNDED.geocoder.locate, addresses * 50)) == [BOUNDED["1"], BOUNDED["5"]] * 50
