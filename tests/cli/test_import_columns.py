"""Headings, angles, streets and numbers as registers and store lists write them."""

import io

import pytest

from chalicelib.bulk.columns import Naming, read_choices
from chalicelib.bulk.geometry import read_degrees
from chalicelib.bulk.loading import Report, read_contents
from chalicelib.bulk.reading import read_rows
from chalicelib.bulk.resource_types import SITES
from chalicelib.bulk.streets import split_number
from chalicelib.errors import WaypostError

# 33°27'36" S, 70°39'18" W
SANTIAGO = pytest.approx([-70.655, -33.46])


def read(text, *columns, crs=None):
    """The good rows' documents, and all that was said."""
    report, naming = Report(), Naming(SITES, choices=read_choices(columns, SITES))
    contents = read_contents(read_rows(io.BytesIO(text.encode()), naming, report.note), SITES, crs, report)
    return [entry.document for entry in contents.entries], "\n".join([*report.notes, *report.faults.values()])


def position(site):
    return site["geographicLocation"]["geoJson"]["coordinates"]


@pytest.mark.parametrize(
    ("headings", "cells"),
    [
        *(
            (pair, "-33.46;-70.655")
            for pair in (
                "Site Latitude;Site Longitude",
                "store_lat;store_long",
                "Sitelat;Sitelng",
                "antennaLatitude;antennaLongitude",
                "TX_LAT;TX_LON",
                "LAT_WGS84;LON_WGS84",
                "Latitude (decimal degrees, WGS 84);Longitude (decimal degrees, WGS 84)",
                "Latitude (Y);Longitude (X)",
                "geo.lat;geo.lng",
                "Latitude;Site Longitude",
                "LATDEC;LONDEC",
                "Breite;Länge",
                "lat1;lon1",
            )
        ),
        ("Lat (deg);Lat (min);Lat (sec);Lon (deg);Lon (min);Lon (sec)", "-33;27;36;-70;39;18"),
        ("Lat °;Lat ';Lat '';Lon °;Lon ';Lon ''", "-33;-27;-36;-70.0;39.0;18.0"),
        ("LATD;LATM;LATS;LONGD;LONGM;LONGS", "-33;27;36;-70;39;18"),
        ("Lat;Lat min;Lon;Lon min", "-3.30E+01;2.76E+01;-7.0E1;3.93E+01"),
        ("Lat;Lat min;Lon;Lon min", "-33;27,6;-70;39,3"),
        ("Lat deg;Min;Sec;N/S;Lon deg;Min;Sec;E/W", "33;27;36;S;70;39;18;w"),
        ("Latitude;;;Longitude;;\n;Deg;Min;Sec;Deg;Min;Sec", "-33;27;36;-70;39;18"),
        (
            "lat_degrees;lat_minutes;lat_seconds;lat_direction;long_degrees;long_minutes;long_seconds;"
            "long_direction;latitude_total_seconds",
            "33;27;36;S;70;39;18;W;120456",
        ),
        (
            "COR_NB_DG_LAT;COR_NB_MN_LAT;COR_NB_SC_LAT;COR_CD_NS_LAT;"
            "COR_NB_DG_LON;COR_NB_MN_LON;COR_NB_SC_LON;COR_CD_EW_LON",
            "33;27;36;S;70;39;18;W",
        ),
        ("SID_LAT_N_S;SID_LAT_DEG;SID_LAT_MIN;SID_LONG_E_W;SID_LONG_DEG;SID_LONG_MIN", "S;33;27.6;W;70;39.3"),
        ("Latitude;Longitude;Lat (deg);Lat (min);Lon (deg);Lon (min)", "-33.46;-70.655;33;27;70;39"),
        ("Latitude South;Longitude (W)", "33.46;70.655"),
        ("lat;lon;Min;S", "-33.46;-70.655;4;5"),
        ("lat;lon;Hemisphere", "33.46;-70.655;S"),
        ("Latitude (DDMMSS);Longitude (DDDMMSS)", "-332736;-0703918"),
        ("Lat (DD.MMSS);Lon (DDD.MMSS)", "-33.2736;-70.3918"),
        ("Lat DDMMSS;Lon DDMMSS", "-33,2736;-70,39180"),
        ("Широта;Долгота", "-33.46;-70.655"),
        ("Pump LngLat", "-70.655, -33.46"),
        ("lat;lon;NS;EW", "33.46;70.655;South;West"),
        ("lat;Hemisphere;lon;Hemisphere;Direction", "-33.46;S;70.655;W;120"),
        ("lat;lon;Direction", "-33.46;-70.655;E"),
        ("lat;lon;min_lat;max_lat", "-33.46;-70.655;34;33"),
        ("lat;lon;Office Latitude;Office Longitude", "-33.46;-70.655;1.5;2.5"),
        ("Coordinates", "-33.46, -70.655"),
        ("GPS coordinates", "(-33.46 -70.655)"),
        ("coordonnées", "-33,46, -70,655"),
        ("Coords", "33°27'36\"S 70°39'18\"W"),
        ("Coords", "70° 39' 18\" W, 33° 27' 36\" S"),
        ("Coords", "S 33 27.6 W 70 39.3"),
        ("Coordinates", "POINT (-70.655 -33.46)"),
        ("lon/lat", "-70.655,-33.46"),
        ("Location", "-33.46,-70.655"),
        ("GPS", "-33.46 / -70.655"),
    ],
)
def test_the_position_is_found(headings, cells):
    [site], _ = read(f"name;{headings}\nMast;{cells}\n")
    assert position(site) == SANTIAGO


@pytest.mark.parametrize(
    "text",
    [
        *("33 27 36 S", "33:27:36S", "33-27-36.0S", "S33°27’36”", "33º 27´ 36´´ S", "-33°27'36", "332736S"),
        *("33d27m36sS", "33d 27m 36S", "-33d27m36s", "33 deg 27 min 36 sec South", "33S2736", "3327.6S"),
        *("33°27.6′ s", "33°27'36\".0 S", "33.46° S", "-33.46 S", "-3.346E1", "33.46-"),
    ],
)
def test_the_spellings_of_an_angle(text):
    assert read_degrees(text, "lat", is_latitude=True) == pytest.approx(-33.46)


@pytest.mark.parametrize("text", ["33 61 0", "33.5 27", "-33 27 N", "33 27 E", "332736", "33 27 36 1"])
def test_what_is_no_angle_is_refused(text):
    with pytest.raises(WaypostError):
        read_degrees(text, "lat", is_latitude=True)


def test_a_sign_counts_within_a_degree_of_the_meridian():
    sites, _ = read("name,lat,lat min,lon,lon min\nA,51,30,-0,6\nB,51,30,0,-6")
    assert list(map(position, sites)) == [[-0.1, 51.5]] * 2


def test_an_empty_part_of_an_angle_is_named():
    assert "row 3: 'EW' is empty" in read("name,lat,lon,EW\nA,1.5,2.5,W\nB,1.5,2.5,")[1]


def test_prefixed_names_and_addresses_but_no_id():
    [site], _ = read(
        "Store ID,Manager Name,Store Name,Store Address,Store City,Zip/Postal Code,Long lease\n"
        "7,Kim,Dock,Quay Road,Hull,HU1,yes"
    )
    address = {"streetName": "Quay Road", "city": "Hull", "postcode": "HU1"}
    assert site == {
        "Store ID": "7",
        "Manager Name": "Kim",
        "name": "Dock",
        "address": address,
        "Long lease": "yes",
    }
    assert read("pump_name,pump_lat,pump_lon\nP,1.5,2.5")[0][0]["name"] == "P"


@pytest.mark.parametrize(
    ("headings", "cells", "named"),
    [
        ("Site Latitude", "60.17", "'Site Latitude'"),
        ("P,I", "60.1712,24.9412", "'P', 'I'"),
        ("Remark", '"60.17, 24.94"', "'Remark'"),
        ("Sitengr", "TQ301804", "'Sitengr'"),
        ("x", "385000", "'x'"),
        ("lat,lon,rx_lat,rx_lon", "1.5,2.5,3,4", "'rx_lat', 'rx_lon'"),
        ("N,E", "60.177,24.951", "'N', 'E'"),
        ("Pohjoinen,Itä", "6673000,386000", "'Pohjoinen', 'Itä'"),
    ],
)
def test_a_column_that_may_hold_coordinates_is_named(headings, cells, named):
    assert f"may hold coordinates: {named}" in read(f"name,street,{headings}\nA,Quay,{cells}")[1]


def test_column_settles_what_is_in_doubt():
    link = "name,tx_lat,tx_lon,rx_lat,rx_lon\nA,1.5,2.5,-33.46,-70.655"
    with pytest.raises(WaypostError, match=r"'tx_lat', 'tx_lon', 'rx_lat', 'rx_lon'.*--column"):
        read(link)
    [site], _ = read(link, "lat=RX_LAT")
    assert (position(site), site["tx_lat"]) == (SANTIAGO, "1.5")

    [site], _ = read("A;B;C;name;lat;lon\nMast;-33.46;-70.655;x;1;2", "name=A", "latitude=B", "longitude=C")
    assert (site["name"], position(site), site["lat"]) == ("Mast", SANTIAGO, "1")

    listed = 'name,coordinates\nA,"[-70.655, -33.46]"'
    with pytest.raises(WaypostError, match="--column lonlat=coordinates"):
        read(listed)
    assert position(read(listed, "lonlat=coordinates")[0][0]) == SANTIAGO
    assert position(read("name;lat;lon\nA;-70.655;-33.46", "lat=lon", "lon=lat")[0][0]) == SANTIAGO
    [site], _ = read("id;name;city;rooms\n1;A;Hull;1,2", "attribute=id", "attribute=rooms")
    assert (site["sourceId"], site["rooms"]) == ("1", "1,2")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["lat"], "FIELD=HEADING"),
        (["height=h"], "not one of"),
        (["lat=Nord"], "the file has 'name', 'city'"),
        (["lat=a", "latitude=b"], "repeats"),
    ],
)
def test_a_wrong_column_option_says_why(options, words):
    with pytest.raises(WaypostError, match=words):
        read("name,city\nA,Hull", *options)


def test_prefixed_eastings_need_their_system():
    text = "name,POINT_X,POINT_Y\nA,500000,0"
    with pytest.raises(WaypostError, match="--crs"):
        read(text)
    assert position(read(text, crs="EPSG:32635")[0][0]) == pytest.approx([27, 0], abs=1e-9)


def test_degrees_are_not_taken_for_metres():
    assert position(read("name,lat,lon\nA,-33.46,-70.655", crs="EPSG:32719")[0][0]) == SANTIAGO


def test_a_title_or_a_row_with_such_words_is_no_header():
    sites, _ = read("Site coordinates\nRef,Coordinates\nLong Lane,1.5 2.5\nLat Phrao,3.5 4.5")
    assert list(map(position, sites)) == [[2.5, 1.5], [4.5, 3.5]]


@pytest.mark.parametrize("cells", ["lat;lon\nA;Quay;0;0,0", "wkt\nA;Quay;POINT (0 0)", "x;y\nA;Quay;0;0"])
def test_zero_zero_is_no_position(cells):
    sites, said = read(f"name;street;{cells}", crs="EPSG:3067")
    assert sites == [{"name": "A", "address": {"streetName": "Quay"}}]
    assert "row 2: 0, 0 is no position" in said


@pytest.mark.parametrize(
    ("cell", "street", "number"),
    [
        ("Hafenstraße 12a", "Hafenstraße", "12a"),
        ("Hafenstr.12", "Hafenstr.", "12"),
        ("Via Roma, 3/5", "Via Roma", "3/5"),
        ("Satamakatu 4 B", "Satamakatu", "4 B"),
        ("221B Baker Street", "Baker Street", "221B"),
        ("12 bis, rue de Rivoli", "rue de Rivoli", "12 bis"),
        ("350 5th Avenue", "5th Avenue", "350"),
        ("12 W 42nd St", "W 42nd St", "12"),
        ("900 Route 66", "Route 66", "900"),
        *((whole, whole, None) for whole in ("5th Avenue", "Highway 7", "A 9", "PO Box 12", "42 Street")),
        *((whole, whole, None) for whole in ("Quay 4, 00170 Helsinki", "4 Quay Road, Hull", "Quay")),
    ],
)
def test_a_street_and_its_number(cell, street, number):
    assert split_number(cell) == (street, number)


def test_a_number_column_is_not_overruled():
    assert read("name,street,house no\nA,Pier 39,2")[0][0]["address"] == {
        "streetName": "Pier 39",
        "streetNr": "2",
    }


def test_decimal_commas_become_points_unless_they_may_be_something_else():
    sites, said = read(
        "name;city;height;power;bands;sectors\n1,5;X;12,5;1.234,5;900,1800;1,2\nB;X;1,250;-0,5;800,900;1,2,3"
    )
    assert [[site[name] for name in ("name", "height", "power", "bands", "sectors")] for site in sites] == [
        ["1,5", "12.5", "1234.5", "900,1800", "1,2"],
        ["B", "1.250", "-0.5", "800,900", "1,2,3"],
    ]
    assert "'bands' stays text" in said
    assert "'area' stays text" in read('name,city,area\nA,X,"1,250"')[1]
