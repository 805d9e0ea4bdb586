"""KML, GPX, GeoPackage, Shapefile and zip archives, as GDAL and Google Earth write them."""

import io
import sqlite3
import subprocess
import sys
import zipfile
from contextlib import closing

import numpy as np
import pytest
import shapely
from pyogrio import raw
from pyproj import CRS

from chalicelib.bulk import reading
from chalicelib.bulk.columns import Naming
from chalicelib.bulk.loading import Report, read_contents
from chalicelib.bulk.resource_types import SITES
from chalicelib.errors import WaypostError
from tests.cli.test_import_reading import CLEAN, SITE, read, refusal, workbook

EARTH = """<?xml version="1.0" encoding="UTF-8"?>
<kml xmlns="http://www.opengis.net/kml/2.2"><Document xsi:schemaLocation="x"><name>Network</name>
<NetworkLink><Link><href>{url}</href></Link></NetworkLink>
<Folder><name>North</name><Folder><name>Masts</name>
  <Placemark id="ID_1"><name>Töölö</name><description><![CDATA[<b>Roof</b>]]></description>
    <LookAt><longitude>1</longitude><latitude>2</latitude></LookAt>
    <ExtendedData><Data name="height"><displayName>H</displayName><value>12,5</value></Data>
      <SchemaData schemaUrl="{url}#s"><SimpleData name="NAME">Töölö</SimpleData>
      <SimpleData name="zip">00250</SimpleData></SchemaData></ExtendedData>
    <Point><coordinates> 24.5, 60.17,0 </coordinates></Point></Placemark></Folder></Folder>
<Folder><name>South</name>
  <Placemark><name>Yard</name><MultiGeometry><Point><coordinates>1,1</coordinates></Point><Polygon>
    <outerBoundaryIs><LinearRing><coordinates>0,0 4,0 4,4 0,0</coordinates></LinearRing></outerBoundaryIs>
    <innerBoundaryIs><LinearRing><coordinates>2,1 3,1 3,2 2,1</coordinates></LinearRing></innerBoundaryIs>
  </Polygon></MultiGeometry></Placemark>
  <Placemark><name>Typo</name><Point><coordinates>24,5,60,17</coordinates></Point></Placemark>
  <Placemark><name>Shop</name><address>Quay 4</address></Placemark>
</Folder></Document></kml>"""


def zipped(files, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(saved := io.BytesIO(), "w", method) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return saved.getvalue()


def written(path, point=(-24.5, 60.17), name="Töölö", crs="EPSG:4326", **options):
    shapes = shapely.to_wkb([shapely.Point(point)])
    values = [np.array([name], object), np.array(["00250"], object)]
    raw.write(str(path), shapes, values, ["name", "zip"], geometry_type="Point", crs=crs, **options)
    return path


def parts(path):
    return {each.name: each.read_bytes() for each in path.parent.glob(f"{path.stem}.*")}


def geometry(site):
    return site["geographicLocation"]["geoJson"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.gpkg", {}),
        ("a.shp", {}),
        ("a.kml", {"driver": "KML"}),
        ("a.kmz", {"driver": "LIBKML"}),
        ("a.gpx", {"dataset_options": {"GPX_USE_EXTENSIONS": "YES"}}),
    ],
)
def test_what_gdal_writes_reads_as_the_csv_does(tmp_path, name, options):
    report = Report()
    with written(tmp_path / name, **options).open("rb") as file:
        [entry] = read_contents(
            reading.read_rows(file, Naming(SITES), report.note), SITES, None, report
        ).entries
    assert {name: value for name, value in entry.document.items() if name != "folder"} == SITE


def test_google_earth_folders_and_data_with_no_link_followed(service):
    kml = EARTH.format(url=service.listener.url)
    [mast, yard, shop], faults = read(zipped({"files/icon.png": "x", "doc.kml": kml}))
    assert mast == {
        "name": "Töölö",
        "description": "<b>Roof</b>",
        "height": "12.5",
        "address": {"postcode": "00250"},
        "folder": "North/Masts",
        "geographicLocation": {"geoJson": {"type": "Point", "coordinates": [24.5, 60.17]}},
    }
    assert shapely.geometry.shape(geometry(yard)).area == 8 - 0.5
    assert shop["address"] == {"streetName": "Quay", "streetNr": "4"}
    assert "decimal points" in faults["placemark 3"]
    assert read(kml.encode("utf-16"), sheet="north") == ([mast], {})
    assert service.callbacks() == []


def test_gpx_gives_its_waypoints_or_the_layer_asked_for():
    gpx = (
        '<gpx xmlns="http://www.topografix.com/GPX/1/1"><wpt lat="60.1" lon="24.9"><ele>12</ele>'
        '<name>A</name></wpt><wpt lat="x" lon="1"/><trk><name>Duct</name><trkseg><trkpt lat="1" lon="2"/>'
        '<trkpt lat="3" lon="4"/></trkseg></trk></gpx>'
    )
    [site], faults = read(gpx)
    assert (site["elevation"], geometry(site)["coordinates"], list(faults)) == (
        "12",
        [24.9, 60.1],
        ["waypoint 2"],
    )
    assert geometry(read(gpx, sheet="tracks")[0][0])["coordinates"] == [[2, 1], [4, 3]]


@pytest.mark.slow
def test_a_geopackage_with_several_layers_needs_a_choice(tmp_path):
    written(path := tmp_path / "a.gpkg", layer="shops")
    shapes = shapely.to_wkb([shapely.MultiPoint([(500_000, 0)]), None])
    values, mask = [np.array([7, 0]), np.array(["A", "B"], object)], [np.array([False, True]), None]
    raw.write(
        str(path), shapes, values, ["floors", "name"], mask, "masts", "GPKG", "MultiPoint", "EPSG:32635"
    )
    assert "Choose one with --layer" in refusal(path.read_bytes())
    [first, second], _ = read(path.read_bytes(), sheet="Masts")
    assert (repr(first["floors"]), second) == ("7", {"name": "B"})
    assert geometry(first) == {"type": "Point", "coordinates": pytest.approx([27, 0], abs=1e-9)}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:'crs' was not provided")
def test_a_shapefile_in_its_own_grid_or_in_none(tmp_path):
    files = parts(written(tmp_path / "a.shp", (1_000, 2_000), crs=None))
    assert "--crs" in read(zipped(files))[1]["feature 1"]
    grid = CRS("+proj=tmerc +lat_0=60.17 +lon_0=-24.5 +x_0=1000 +y_0=2000 +datum=WGS84").to_wkt("WKT1_ESRI")
    [site], _ = read(zipped(files | {"A.PRJ": grid}))
    assert geometry(site)["coordinates"] == pytest.approx([-24.5, 60.17])
    [site], _ = read(zipped(files), crs="EPSG:3857")
    assert geometry(site)["coordinates"][0] == pytest.approx(np.degrees(1_000 / 6_378_137))


@pytest.mark.slow
@pytest.mark.parametrize(("page", "cpg"), [("cp1250", "1250"), ("cp1250", None), ("utf-8", None)])
def test_a_shapefile_zipped_on_a_mac_in_a_code_page(tmp_path, page, cpg):
    files = parts(written(tmp_path / "a.shp", name="Łódź Gdańsk", encoding=page))
    files = {f"export/{name}": data for name, data in files.items() if not name.endswith((".cpg", ".shx"))}
    files |= {"__MACOSX/export/._a.shp": "x", "export/.DS_Store": "x", "README.txt": "x"}
    assert read(zipped(files | ({"export/a.cpg": cpg} if cpg else {})))[0] == [SITE | {"name": "Łódź Gdańsk"}]


def test_a_zip_gives_its_one_table_or_the_one_asked_for():
    assert read(zipped({"../a.CSV": CLEAN, "__MACOSX/._a.CSV": "x", "notes.txt": "x"})) == ([SITE], {})
    book = workbook(Data=[["name", "city"], ["B", "y"]])
    both = zipped({"a.csv": CLEAN, "data/b.xlsx": book})
    assert "'a.csv', 'data/b.xlsx'. Choose one with --layer" in refusal(both)
    assert read(both, sheet="b")[0][0]["name"] == "B"


def test_what_cannot_be_read_says_why(tmp_path, monkeypatch):
    files = parts(written(tmp_path / "a.shp"))
    for content, words in (
        (files["a.shp"], ".dbf"),
        (zipped(files | {"a.dbf": files["a.dbf"][:40]}), "damaged"),
        (zipped({"a.pdf": "x"}), "holds no CSV"),
        (zipped({"a.csv": zipped({"b.csv": CLEAN})}), "holds another"),
        (zipped({"a.csv": CLEAN}, zipfile.ZIP_BZIP2), "deflate"),
        (zipped({"a.csv": CLEAN}, zipfile.ZIP_STORED).replace(b"60.17", b"60.18"), "damaged"),
        (b"SQLite format 3\0" + bytes(200), "not a sound GeoPackage"),
        (EARTH[:-30], "not well-formed"),
        ("<kml><NetworkLink/></kml>", "only links"),
        ('<!DOCTYPE kml [<!ENTITY a "b">]><kml>&a;</kml>', "entities"),
    ):
        assert words in refusal(content)
    monkeypatch.setattr(reading, "MAX_FILE_BYTES", 1_000)
    assert "unpacks to" in refusal(zipped({"a.csv": CLEAN * 100}))


def test_a_disguised_file_cannot_make_gdal_open_another(tmp_path):
    other = written(tmp_path / "other.shp")
    vrt = f'<OGRVRTDataSource><OGRVRTLayer name="other"><SrcDataSource>{other}</SrcDataSource></OGRVRTLayer>'
    (disguised := tmp_path / "a.shp").write_text(f"{vrt}</OGRVRTDataSource>")
    assert raw.read(str(disguised))[3][0][0] == "Töölö"  # as GDAL does with all its drivers
    assert "damaged" in refusal(zipped(parts(other) | {"other.shp": disguised.read_bytes()}))


def test_a_geopackage_runs_no_sql(tmp_path):
    with closing(sqlite3.connect(path := written(tmp_path / "a.gpkg"))) as database:
        database.executescript(
            "CREATE VIEW endless AS WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n) "
            "SELECT i FROM n;"
            "INSERT INTO gpkg_contents (table_name, data_type) VALUES ('endless', 'features')"
        )
    assert read(path.read_bytes()) == ([SITE], {})
    with pytest.raises(WaypostError, match="there is no 'endless'"):
        read(path.read_bytes(), sheet="endless")


def test_the_command_itself_never_loads_gdal():
    script = "import sys, chalicelib.bulk.reading; sys.exit('pyogrio' in sys.modules)"
    subprocess.run([sys.executable, "-c", script], check=True)
