import math
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from chalicelib.errors import Invalid
from chalicelib.geo.crs import to_wgs84

WGS84 = ["WGS84", " wgs 84 ", "WGS-84", "WGS_1984"]
EPSG_4326 = [
    "EPSG:4326",
    "epsg 4326",
    "4326",
    "EPSG:4326 WGS 84",
    "WGS 84 (EPSG:4326)",
    "urn:ogc:def:crs:EPSG::4326",
    "urn:x-ogc:def:crs:EPSG:6.6:4326",
    "http://www.opengis.net/def/crs/EPSG/0/4326",
    "http://www.opengis.net/gml/srs/epsg.xml#4326",
]
CRS84 = [
    "CRS84",
    "crs:84",
    "OGC:CRS84",
    "urn:ogc:def:crs:OGC:1.3:CRS84",
    "https://www.opengis.net/def/crs/OGC/1.3/CRS84",
]


@pytest.mark.parametrize("name", WGS84 + EPSG_4326 + CRS84)
def test_axis_order(name: str) -> None:
    assert to_wgs84(name, [(10, 20)], "f") == ((10, 20) if name in CRS84 else (20, 10),)
    flipped = to_wgs84(name, [(10, 20)], "f", wgs84_x_is_longitude=True)
    assert flipped == ((20, 10) if name in EPSG_4326 else (10, 20),)


@pytest.mark.parametrize(
    ("name", "xy", "position"),
    [
        ("EPSG:3857", (6_378_137 * math.pi / 2, 6_378_137 * math.asinh(1)), (90, 45)),
        ("EPSG:32632", (500_000, 0), (9, 0)),
        ("EPSG:3035", (4_321_000, 3_210_000), (10, 52)),  # defined with northing first
        ("EPSG:4258", (10, 52), (10, 52)),  # defined with latitude first
        ("EPSG:4979", (170, 52), (170, 52)),  # defined with a height
        ("WGS 84 / UTM zone 32N", (500_000, 0), (9, 0)),
        ("wgs84 utm 32n", (500_000, 0), (9, 0)),
        ("EPSG:3857 WGS 84 / Pseudo-Mercator", (6_378_137 * math.pi / 2, 0), (90, 0)),
        ("EPSG:3031", (0, 0), (0, -90)),
    ],
)
def test_in_other_systems_x_is_east(
    name: str, xy: tuple[float, float], position: tuple[float, float]
) -> None:
    assert to_wgs84(name, [xy], "f")[0] == pytest.approx(position, abs=1e-7)


@pytest.mark.parametrize(
    ("name", "xy", "reason"),
    [
        ("Mars", (0, 0), "'Mars' is unknown"),
        ("+proj=longlat +datum=WGS84", (0, 0), "is unknown"),
        ("ESRI:54009", (0, 0), "is unknown"),
        ("EPSG:999999", (0, 0), "is unknown"),
        ("EPSG:5703", (0, 0), "not a horizontal system"),
        ("EPSG:4978", (0, 0), "not a horizontal system"),
        ("WGS84", (120, 30), r"point 2 \(x 120, y 30\).*axes may be swapped"),
        ("CRS84", (30, 120), "point 2.*axes may be swapped"),
        ("EPSG:4258", (30, 120), "point 2.*axes may be swapped"),
        ("WGS84", (0, 181), "point 2.*longitude"),
        ("WGS84", (math.nan, 0), "point 2.*latitude"),
        ("EPSG:32632", (1e12, 0), "point 2.*not a place in EPSG:32632"),
        ("EPSG:3857", (1e9, 0), "point 2.*not a place"),
        ("EPSG:3857", (math.inf, 0), "point 2.*not a place"),
    ],
)
def test_refusals_name_the_field_and_the_point(name: str, xy: tuple[float, float], reason: str) -> None:
    with pytest.raises(Invalid, match=f"^geometry: .*{reason}"):
        to_wgs84(name, [(0, 0), xy], "geometry")


def test_threads_share_a_system() -> None:
    with ThreadPoolExecutor(4) as pool:
        lines = list(pool.map(lambda _: to_wgs84("EPSG:32633", [(500_000, 0)], "f"), range(16)))
    assert all(line[0] == pytest.approx((15, 0)) for line in lines)


def test_wgs84_loads_no_numerical_library() -> None:
    script = (
        "import sys; from chalicelib.geo.crs import to_wgs84;"
        "[to_wgs84(name, [(1, 2)], 'f') for name in ('WGS84', 'EPSG:4326', 'CRS84')];"
        "assert not {'numpy', 'pyproj', 'shapely'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.parametrize(
    ("name", "xy", "position"),
    [
        ("ETRS89", (47.1, 9.5), (9.5, 47.1)),
        ("etrs 89", (9.5, 47.1), (9.5, 47.1)),  # the other order is off Somalia
        ("NAD83", (40.7, -74), (-74, 40.7)),
        ("NAD-83", (-122.3, 47.6), (-122.3, 47.6)),
        ("GDA94", (-33.9, 151.2), (151.2, -33.9)),
        # The grid's true origin is 49 N, 2 W on a datum that lies about 100 m from WGS84.
        ("BNG", (400_000, -100_000), (-2, 49)),
        ("British National Grid", (400_000, -100_000), (-2, 49)),
        ("OSGB36 / British National Grid", (400_000, -100_000), (-2, 49)),
    ],
)
def test_a_system_may_be_given_by_name(name, xy, position):
    assert to_wgs84(name, [xy], "f")[0] == pytest.approx(position, abs=0.002)


def test_where_both_orders_fit_a_named_system_the_setting_decides():
    assert to_wgs84("ETRS89", [(35, 36)], "f")[0] == pytest.approx((36, 35))
    assert to_wgs84("ETRS89", [(35, 36)], "f", wgs84_x_is_longitude=True)[0] == pytest.approx((35, 36))
