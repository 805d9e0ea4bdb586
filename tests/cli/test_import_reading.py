"""Files as people save them, read without a service."""

import io
import json
import zipfile
from datetime import date

import openpyxl
import pytest

from chalicelib.bulk import reading
from chalicelib.bulk.columns import Naming
from chalicelib.bulk.loading import Report, read_contents
from chalicelib.bulk.resource_types import SITES
from chalicelib.errors import WaypostError

CLEAN = "name,latitude,longitude,postcode\nTöölö,60.17,-24.5,00250\n"
SITE = {
    "name": "Töölö",
    "address": {"postcode": "00250"},
    "geographicLocation": {"geoJson": {"type": "Point", "coordinates": [-24.5, 60.17]}},
}


def read(content, crs=None, **options):
    """The good rows' documents, and the faults of the others."""
    report, file = Report(), io.BytesIO(content.encode() if isinstance(content, str) else content)
    contents = read_contents(
        reading.read_rows(file, Naming(SITES), report.note, **options), SITES, crs, report
    )
    return [entry.document for entry in contents.entries], report.faults


def refusal(content, **options):
    with pytest.raises(WaypostError) as raised:
        read(content, **options)
    return str(raised.value)


def position(content, **options):
    [site], _ = read(content, **options)
    return site["geographicLocation"]["geoJson"]["coordinates"]


def workbook(formats=(), merge=None, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    for cell, number_format in dict(formats).items():
        sheet[cell].number_format = number_format
    if merge:
        sheet.merge_cells(merge)
    book.save(saved := io.BytesIO())
    return saved.getvalue()


def rezipped(data, change):
    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(saved := io.BytesIO(), "w", 8) as new:
        for name in old.namelist():
            new.writestr(name, change(old.read(name)) if "sheet1" in name else old.read(name))
    return saved.getvalue()


def feature(coordinates=(-24.5, 60.17), **more):
    geometry = {"type": "Point", "coordinates": coordinates}
    return {"type": "Feature", "geometry": geometry, "properties": {"NAME": "Töölö", "zip": "00250"}, **more}


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        *(CLEAN.replace(",", separator) for separator in (";", "\t", "|", ", ")),
        *(CLEAN.replace("\n", ending) for ending in ("\r\n", "\r", ",,\n,,\n\n")),
        "sep=;\r\n" + CLEAN.replace(",", ";").replace(".", ","),
        'Sites, by "name\n\n' + CLEAN,
        "[Draft] sites;;\n" + CLEAN + CLEAN.splitlines()[0],
        ' Site Name ,LAT (deg),Lng,Postal_Code\n"Töölö" ,"60,17",−24.5, 00250',
        "name;lat;long;zip\nTöölö;60°10.2'N;24° 30' 0\" W;00250",
        "name,WKT,zip\nTöölö,point(-24.5 60.17),00250",
        'name,lat/lon,zip\nTöölö,"60.17, -24.5",00250',
        json.dumps({"type": "FeatureCollection", "features": [feature()]}).encode("utf-16"),
        json.dumps(feature(crs={"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::4326"}})),
        json.dumps(feature(["-24.5", "60.17"])),
        CLEAN.replace("60.17", "６０．１７").replace("ö,", "ö\0,"),
        f"\x1e{json.dumps(feature())}\n",
    ],
    ids=lambda _: "",
)
def test_it_reads_as_the_clean_file_does(content):
    assert read(content) == ([SITE], {})


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("cp1252", "Zürich Málaga São_Paulo Tromsø L’Haÿ"),
        ("cp1252", "Genève Málaga"),
        ("cp1252", "Århus Tromsø"),
        ("cp1250", "Łódź Kraków Gdańsk"),
        ("cp1251", "Москва Санкт-Петербург Пермь"),
        ("cp1253", "Αθήνα Θεσσαλονίκη"),
    ],
)
def test_a_code_page_that_alone_reads_as_language_is_found(page, names):
    text = "name,city\n" + "".join(f"{name},x\n" for name in names.split())
    assert [site["name"] for site in read(text.encode(page))[0]] == names.split()


@pytest.mark.parametrize(
    ("page", "name"),
    [("cp1250", "Plzeň"), ("cp1254", "Muğla"), ("cp932", "東京駅"), ("gbk", "北京"), ("mac_roman", "Malmö")],
)
def test_a_code_page_in_doubt_is_asked_for(page, name):
    content = f"name,city\n{name},x\n".encode(page)
    assert f"{name!r} in {page}" in refusal(content)
    assert read(content, encoding=page)[0][0]["name"] == name


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "empty"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", "old .xls"),
        (b"PK\x03\x04broken", "damaged"),
        ("<html><table>", "HTML"),
        ("Depot,60.1,24.9\n", "No header"),
        ("lat,Latitude,lon\n1,2,3", "mean the same"),
        ("name,x,y\nA,24,60", "--crs CRS84"),
        (CLEAN.encode() * 2 + b"\xe4", "Line 5 is not valid utf-8"),
        ('{"features": [', "line 1, column 15"),
        ('// sites\n{"features": []}', "not well-formed JSON"),
        ('{"sites": []}', "not GeoJSON"),
        ("[" * 100_000, "nested too deeply"),
        ("name,city\n" + 'x","y\n' * 100, "quotation mark"),
    ],
    ids=lambda _: "",
)
def test_a_file_that_cannot_be_read_says_why(content, words):
    assert words in refusal(content)


def test_faults_are_numbered_as_a_spreadsheet_shows_them():
    good, faults = read(
        'sep=,\nTitle\n\nname,lat,lon\n"A\nB",1,2\nC,60,17,24,9\nD,124,60\n"E,1,2\nF,1,\nG,1,2'
    )
    assert [site["name"] for site in good] == ["A\nB", "G"]
    for number, words in ((5, "decimal comma"), (6, "swapped"), (7, "quotation mark"), (8, "only one")):
        assert words in faults.pop(f"row {number}")
    assert faults == {}


def test_a_row_of_totals_is_left_out_but_not_a_site_of_that_name():
    good, _ = read("name,lat,lon\nA,1,2\nB,3,4\nTotal,5,6\nTotal,9,12")
    assert [site["name"] for site in good] == ["A", "B", "Total"]


def test_no_column_is_dropped():
    [site], _ = read("name,note,note,,town,city,x,wkt,href\nA,1,2,3,4,5,6,POINT (1 2),7")
    kept = {"note": "1", "note (2)": "2", "column D": "3", "town": "4", "x": "6", "sourceHref": "7"}
    assert site.items() >= kept.items()


def test_other_systems_are_converted():
    helsinki = pytest.approx([24.9274, 60.1687], abs=1e-4)
    assert position("name;x;y\nA;385 000,0;6.672.000", crs="EPSG:3067") == helsinki
    assert position("name,easting,northing,EPSG\nA,385000,6672000,3067") == helsinki
    assert position("name,wkt\nA,SRID=3067;POINT (385000 6672000)") == helsinki
    crs = {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::3067"}}
    assert position(json.dumps({"crs": crs, "features": [feature((385000, 6672000))]})) == helsinki
    assert "thousands" in read("name;x;y\nA;385,000;6672000", crs="EPSG:3067")[1]["row 2"]


def test_a_bad_feature_fails_alone():
    bad = [7, feature("here"), feature(properties=3), feature((float("nan"), 1)), feature(id=[1])]
    good, faults = read(json.dumps({"features": [*bad, feature()]}))
    assert (good, list(faults)) == ([SITE], [f"feature {number}" for number in range(1, 6)])


def test_a_workbook_gives_what_its_cells_show():
    header = ["name", "latitude", "longitude", "postcode", "opened"]
    rows = [["Sites"], [], header, ["Töölö", 60.17, -24.5, 250, date(2030, 1, 2)], ["B", 1, 2, 21340001]]
    formats = {"B4": "0.0", "D4": "00000", "D5": "00000\\-0000"}
    [first, second], _ = read(workbook(formats, "E4:E5", Notes=[["Name"], ["Read me"]], Data=rows))
    assert first == SITE | {"opened": "2030-01-02"}
    assert (second["address"], second["opened"]) == ({"postcode": "02134-0001"}, "2030-01-02")


def test_several_tables_need_a_choice():
    content = workbook(North=[["name", "city"], ["A", "x"]], South=[["name", "city"], ["B", "y"]])
    assert "'North', 'South'. Choose one with --sheet" in refusal(content)
    assert read(content, sheet="south")[0][0]["name"] == "B"


def test_a_formula_gives_its_saved_result_or_a_fault():
    content = workbook(
        Data=[["name", "lat", "lon"], ["A", "=30*2", 24], ["B", "=1+1", 24], ["C", "#N/A", 24]]
    )
    content = rezipped(content, lambda xml: xml.replace(b"30*2</f>", b"30*2</f><v>60</v>"))
    assert position(content) == [24, 60]
    faults = read(content)[1]
    assert ("B3 has a formula" in faults["row 3"], "B4 shows the error #N/A" in faults["row 4"]) == (
        True,
        True,
    )


def test_bombs_and_oversized_files_are_refused(monkeypatch):
    content = workbook(Data=[["name", "city"], ["A", "x"]])
    assert "unpacks to" in refusal(rezipped(content, lambda xml: xml + b" " * 5_000_000))
    assert "entities" in refusal(rezipped(content, lambda xml: b'<!DOCTYPE a [<!ENTITY b "c">]>' + xml))
    monkeypatch.setattr(reading, "MAX_FILE_BYTES", 10)
    assert "over the limit" in refusal(CLEAN)
