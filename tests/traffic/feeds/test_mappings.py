"""Mappings that an operator writes."""

import io
import json
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import pytest

from chalicelib.errors import Invalid, TooLarge
from chalicelib.traffic.feeds.mapped.definition import read_mapping
from chalicelib.traffic.feeds.reading import read_feed
from chalicelib.traffic.geojson import write_report
from tests.support.readers import assert_reads_back, in_force

POINT = {"type": "Point", "coordinates": [9.5, 47.1]}
NORTHWARDS = ((9.5, 47.1), (9.5, 47.2))
LINE = {"type": "LineString", "coordinates": NORTHWARDS}
MERCATOR = {"type": "Point", "coordinates": [1113194.9079, 1118889.9749]}  # 10° E, 10° N by its formula


def opened(document, mapping, zone="UTC"):
    file = io.BytesIO(json.dumps(document).encode())
    return read_feed(file, ZoneInfo(zone), mapping=read_mapping(mapping))


def mapped(mapping, zone="UTC", **record):
    (found,) = opened([{"id": 1, "geometry": POINT, **record}], mapping, zone).records
    assert_reads_back([found])
    return found


def properties(mapping, **record):
    return write_report("", mapped(mapping, **record).report)["properties"]


@pytest.mark.parametrize(
    ("path", "document"),
    [
        (None, [{"id": 7.0, "geometry": POINT}]),
        (None, {"features": [{"ID": 7, "Geometry": POINT}]}),
        ("data.items[*]", {"n": [1], "Data": {"other": [2], "items": [{"id": 7, "geometry": POINT}]}}),
        ("roads[].works[?id > `1`][]", {"roads": [{"works": [{"id": 1}, {"id": 7, "geometry": POINT}]}]}),
        ("*", {"a": {"id": 7, "geometry": POINT}}),
    ],
)
def test_records_are_found(path, document):
    assert [each.id for each in opened(document, {"records": path}).records] == ["7"]


@pytest.mark.parametrize(
    ("mapping", "document", "cause"),
    [
        ({"records": "items"}, {"things": []}, "no list of records at 'items'"),
        ({}, {"features": [], "error": {"code": 498}}, "error report"),
        ({"geometry": "shape"}, [{"id": 1, "geometry": POINT}], "location in no record"),
        ({"match": "permit"}, [{"id": 1, "geometry": POINT}], "satisfies its match"),
        ({}, {"features": [], "crs": {"properties": {"name": "EPSG:99999"}}}, "not a known coordinate"),
        ({}, "text", "is not JSON"),
    ],
)
def test_a_file_that_does_not_suit_the_mapping_is_refused(mapping, document, cause):
    with pytest.raises(Invalid, match=cause):
        list(opened(document, mapping).records)


@pytest.mark.parametrize(
    ("mapping", "cause"),
    [
        ([], "must be an object"),
        ({"efect": "a"}, "mapping.efect: .* did you mean effect"),
        ({"start": "a.["}, "mapping.start: .* not a JMESPath expression"),
        ({"start": "(" * 1_500}, "not a JMESPath expression"),
        ({"start": "upper(a)"}, r"upper\(\) is not one of"),
        ({"start": "join(a)"}, "takes 2 arguments"),
        ({"effect": {"path": "a", "values": {"x": "shut"}}}, "mapping.effect.values.x: 'shut' is not one of"),
        ({"category": "'roadworks'"}, "mapping.category: 'roadworks' is not one of"),
        ({"effect": {"values": {}}}, "either a path or a value"),
        ({"crs": "+proj=utm"}, "mapping.crs"),
        ({"timezone": "Mars"}, "mapping.timezone"),
        ({"timeFormat": "dd.MM.yyyy"}, "not a strptime format"),
        ({"latitude": "a"}, "both latitude and longitude"),
        ({"about": "x" * 40_000}, "limit of 32,000"),
    ],
    ids=range(14),
)
def test_a_bad_mapping_names_its_fault(mapping, cause):
    with pytest.raises(Invalid, match=cause):
        read_mapping(mapping)


@pytest.mark.slow
@pytest.mark.parametrize(
    "expression",
    [
        "@" + " | [@, @]" * 60,
        "[id]" + " | [@, @][]" * 60,
        "'ab'" + " | join(@, [@, @])" * 60,
        "list[*].outer(&list[*].outer(&list[*].outer(&id)))",
    ],
    ids=range(4),
)
def test_an_expression_cannot_run_away(expression):
    with pytest.raises(TooLarge, match=r"mapping\.description"):
        mapped({"description": expression}, list=list(range(1_000)))


@pytest.mark.parametrize(
    "geometry",
    [
        LINE,
        {"type": "Feature", "geometry": LINE},
        json.dumps(LINE),
        "LINESTRING (9.5 47.1, 9.5 47.2)",
        "[[9.5,47.1],[9.5,47.2]]",
        {"paths": [NORTHWARDS]},
        [{"lat": "47,1", "lng": "9,5"}, {"lat": 47.2, "lng": 9.5}],
    ],
)
def test_forms_of_geometry(geometry):
    assert mapped({}, geometry=geometry).report.shape.lines == (NORTHWARDS,)


def test_an_arcgis_ring_that_runs_anticlockwise_is_a_hole():
    outer, hole = [[1, 1], [1, 2], [2, 2], [2, 1]], [[1.2, 1.2], [1.4, 1.2], [1.4, 1.4]]
    island = [[x + 2, y] for x, y in outer]
    assert list(map(len, mapped({}, geometry={"rings": [outer, hole, island]}).report.shape.polygons)) == [
        2,
        1,
    ]


@pytest.mark.parametrize(("digits", "scale"), [(5, 1), (6, 10)])
def test_the_polyline_of_googles_specification(digits, scale):
    record = mapped({"polyline": "p", "polylinePrecision": digits}, p="_p~iF~ps|U_ulLnnqC")
    assert [number * scale for point in record.report.shape.lines[0] for number in point] == pytest.approx(
        [-120.2, 38.5, -120.95, 40.7]
    )


def test_a_broken_line_gives_way_to_the_point_with_a_warning():
    record = mapped({"polyline": "p", "latitude": "y", "longitude": "x"}, p="_p~iF", x=9.5, y=47.1)
    assert (record.report.shape.points, "cut short" in record.warnings[0]) == (((9.5, 47.1),), True)


@pytest.mark.parametrize(
    ("mapping", "root", "geometry"),
    [
        ({"crs": 3857}, {}, MERCATOR),
        ({"crs": "EPSG:3857"}, {"crs": {"properties": {"name": "EPSG:3067"}}}, MERCATOR),
        ({}, {"crs": {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::3857"}}}, MERCATOR),
        ({}, {"spatialReference": {"wkid": 102100}}, {"x": 1113194.9079, "y": 1118889.9749}),
        ({}, {}, MERCATOR | {"crs": {"properties": {"name": "http://www.opengis.net/def/crs/EPSG/0/3857"}}}),
        ({}, {}, "SRID=3857;POINT(1113194.9079 1118889.9749)"),
    ],
)
def test_projected_coordinates_even_if_the_crs_follows_the_records(mapping, root, geometry):
    (record,) = opened({"features": [{"geometry": geometry}], **root}, mapping).records
    assert record.report.shape.points == ((10, 10),)


@pytest.mark.parametrize(
    ("crs", "coordinates", "cause"),
    [
        (None, [25497000, 6673000], "give the mapping a crs"),
        (3879, [6673000, 25497000], "outside the area"),
        (3857, [24.9, 60.1], "is in degrees"),
    ],
)
def test_coordinates_in_another_system_are_not_placed(crs, coordinates, cause):
    assert cause in mapped({"crs": crs}, geometry=coordinates).reason


@pytest.mark.parametrize(
    "value",
    [
        1893495600,
        "1893495600000",
        "/Date(1893495600000)/",
        "2030-01-01 12:00",
        "1.1.2030 12:00",
        "2030-01-01T11:00Z",
    ],
)
def test_epoch_and_local_times(value):
    record = mapped({"start": "t", "timeFormat": "%d.%m.%Y %H:%M"}, "Europe/Vaduz", t=value)
    assert (record.report.validity.start, record.warnings) == (datetime(2030, 1, 1, 11, tzinfo=UTC), ())


@pytest.mark.parametrize(
    "value", ["2030-07-01", 20300701, "01/07/2030", "1.7.2030", "July 1, 2030", "2030/07/01"]
)
def test_an_end_date_includes_its_day(value):
    mapping = {"end": "t", "timezone": "Europe/Vaduz", "timeFormat": "%d/%m/%Y"}
    assert properties(mapping, t=value)["end"] == "2030-07-01T22:00:00Z"


def test_times_that_are_placeholders_ambiguous_or_in_no_zone():
    mapping = {"start": "t"}
    assert ["start" in properties(mapping, t=t) for t in (0, -62135596800, "", "0001-01-01T00:00")] == [
        False
    ] * 4
    assert "timeFormat" in mapped(mapping, t="01/02/2030").reason
    assert "neither seconds nor milliseconds" in mapped(mapping, t=47484).reason
    assert "set the timezone" in mapped(mapping, t="2030-01-01T12:00").warnings[0]


def test_nights_between_two_dates_with_one_off():
    mapping = {
        "timezone": "UTC",
        "daysOff": "off",
        "periods": "{start: a, end: b, from: '10 PM', to: '05:00'}",
    }
    report = mapped(mapping, a="2030-01-01", b="2030-01-03", off=["2030-01-02"]).report
    moments = ["01T04", "01T23", "02T04", "02T23", "03T04", "03T12", "04T04", "04T23"]
    assert in_force(report, *(f"2030-01-{each}:00Z" for each in moments)) == [0, 1, 1, 0, 0, 0, 1, 0]


def test_a_table_matches_in_any_case_and_warns_of_what_it_lacks():
    mapping = {"effect": {"path": "s", "values": {"Road closed": "closed", "true": "alternating"}}}
    found = [mapped(mapping, s=each) for each in (" ROAD_CLOSED", True, "Shut")]
    assert [(each.report.effect, len(each.warnings)) for each in found] == [
        ("closed", 0),
        ("slow", 0),
        ("none", 1),
    ]


@pytest.mark.parametrize(
    ("mapping", "expected"),
    [
        ({"effect": ["lane closed", {"if": "n", "value": "closed"}]}, {"effect": "closed"}),
        ({"effect": {"if": "no", "value": "closed"}}, {"effect": "none"}),
        ({"effect": "slow", "speedKmh": "extract(text, 'max {} km/h')"}, {"speedKmh": 60}),
        ({"delaySeconds": {"path": "n", "multiply": 60}}, {"effect": "slow", "delaySeconds": 150}),
        ({"maxWeight": 20}, {"effect": "closed", "vehicles": ["lorry"]}),
        ({"effect": "closed", "vehicles": ["bike", "pedestrian"]}, {"vehicles": ["bicycle", "pedestrian"]}),
        ({"direction": "westbound"}, {"bearing": 270}),
        ({"cancelled": "n"}, {"end": "1970-01-01T00:00:00Z"}),
        ({"let": {"a": "split(text, ',')[0]"}, "description": ["a", "n"]}, {"description": "Works. 2,5"}),
    ],
)
def test_properties(mapping, expected):
    assert properties(mapping, n="2,5", no="false", text="Works, Max 60 km/h").items() >= expected.items()


@pytest.mark.parametrize("word", ["backward", "south"])
def test_a_line_is_turned_to_its_direction(word):
    report = mapped({"direction": word}, geometry=LINE).report
    assert (report.shape.lines, report.forward_only) == ((NORTHWARDS[::-1],), True)


def test_accents_match_however_they_are_stored():
    mapping = {"effect": {"if": "\"é\" == 'fermé'", "value": "closed"}}
    assert properties(mapping, **{"e\u0301": "ferme\u0301"})["effect"] == "closed"


def test_a_word_that_is_also_a_field_is_not_guessed_at():
    assert "@.closed for the field" in mapped({"effect": "closed"}, closed=False).reason


def test_a_misspelt_path_and_a_cut_list_are_reported():
    document = {"features": [{"geometry": POINT, "start": None}], "exceededTransferLimit": True}
    feed = opened(document, {"start": "start", "end": "edn"})
    list(feed.records)
    assert ([(each.id, each.reason[:4]) for each in feed.warnings], feed.is_update) == (
        [("mapping", "end:"), ("feed", "the ")],
        True,
    )


@pytest.mark.parametrize("written", [203104031230, "20310403123000"])
def test_a_time_in_digits_alone_is_not_taken_for_an_epoch(written):
    assert properties({"start": "at"}, zone="Europe/Vaduz", at=written)["start"] == "2031-04-03T10:30:00Z"


def test_one_direction_closed_at_a_point_needs_a_bearing():
    mapping = {"effect": "closed", "direction": "forward", "bearing": "heading"}
    assert "closed both ways" in mapped(mapping).warnings[0]
    assert mapped(mapping, heading=90).warnings == mapped(mapping, geometry=LINE).warnings == ()
