import gzip
import json
import subprocess
import sys

import pytest
from click.testing import CliRunner

from chalicelib.cli.main import main
from tests.benchmarks.datex_feed import generate
from tests.support.speed_feeds import measured, point, site, site_table, speed, speed_file
from tests.traffic.feeds.test_datex_documents import managed, publication, record, tags

ENDED = tags(validity=tags(overallEndTime="2001-07-01T12:00:00"))
FEED = publication(record(managed("roadClosed") + ENDED), record(where="", name="lost"))


@pytest.fixture
def convert(tmp_path):
    def run(document, *options):
        (path := tmp_path / "feed").write_bytes(document.encode())
        return CliRunner().invoke(main, ["feed", "convert", str(path), *options], catch_exceptions=False)

    return run


def test_convert_prints_events_even_if_expired_and_what_it_skipped(convert):
    assert json.loads(convert(FEED, "--timezone", "Europe/Vaduz").stdout) == {
        "type": "FeatureCollection",
        "format": "datex3",
        "features": [
            {
                "type": "Feature",
                "id": "r",
                "geometry": {"type": "LineString", "coordinates": [[9.5, 47.1], [9.6, 47.2]]},
                "properties": {
                    "category": "network conditions",
                    "effect": "closed",
                    "direction": "both",
                    "description": "Road closed",
                    "end": "2001-07-01T10:00:00Z",
                },
            }
        ],
        "skipped": [{"id": "lost", "reason": "location: has no coordinates"}],
        "warnings": [],
    }


def test_an_empty_feed_is_an_empty_collection(convert):
    printed = json.loads(convert(publication()).stdout)
    assert (printed["features"], printed["skipped"]) == ([], [])


def test_a_file_of_many_pieces_loses_no_record(convert, tmp_path):
    count = generate(path := tmp_path / "generated.xml", 500_000)
    printed = json.loads(convert(path.read_text()).stdout)
    assert [feature["id"] for feature in printed["features"]] == [f"R{number}" for number in range(count)]


def test_a_cut_off_file_fails_and_leaves_no_valid_json(convert):
    result = convert(FEED.replace("</payload>", "<situation>"))
    assert (result.exit_code, "is cut off" in result.stderr) == (1, True)
    with pytest.raises(json.JSONDecodeError):
        json.loads(result.stdout)


def test_an_unknown_time_zone_is_named(convert):
    result = convert(FEED, "--timezone", "Europe/Atlantis")
    assert (result.exit_code, result.stdout) == (1, "")
    assert "'Europe/Atlantis' is not an IANA time zone" in result.stderr


def test_gzip_is_read_from_a_pipe():
    command = [sys.executable, "-c", "from chalicelib.cli.main import main; main()", "feed", "convert", "-"]
    piped = subprocess.run(command, input=gzip.compress(FEED.encode()), capture_output=True, check=True)
    assert [feature["id"] for feature in json.loads(piped.stdout)["features"]] == ["r"]


def test_convert_prints_speeds_where_the_site_table_puts_them(convert, tmp_path):
    (table := tmp_path / "sites").write_text(site_table(site("a", point((9.5, 47.1), 90))))
    speeds = speed_file(measured("a", speed(42), at="2030-05-01T12:00:00Z"), measured("b", speed(-1)))
    where = {"type": "Point", "coordinates": [9.5, 47.1]}

    def printed(*arguments):
        features = json.loads(convert(*arguments).stdout)["features"]
        return [(each["id"], each["geometry"], each["properties"]) for each in features]

    assert printed(speeds, "--sites", str(table)) == [
        ("a", where, {"heading": 90, "speedKmh": 42, "time": "2030-05-01T12:00:00Z"}),
        ("b", None, {"speedKmh": None}),
    ]
    assert printed(table.read_text()) == [("a", where, {"heading": 90})]

    table.write_text(FEED)
    assert "--sites: is not a DATEX II site table" in convert(speeds, "--sites", str(table)).stderr


def test_convert_reads_by_a_mapping_file_and_prints_its_warnings(convert, tmp_path):
    mapping = {"geometry": "[x, y]", "effect": {"path": "state", "values": {"shut": "closed"}}, "end": "to"}
    (path := tmp_path / "mapping.json").write_text(json.dumps(mapping), encoding="utf-8-sig")
    feed = json.dumps([{"id": state, "state": state, "x": 9.5, "y": 47.1} for state in ("shut", "ajar")])

    printed = json.loads(convert(feed, "--mapping", str(path)).stdout)

    assert [each["properties"]["effect"] for each in printed["features"]] == ["closed", "none"]
    assert [each["id"] for each in printed["warnings"]] == ["ajar", "mapping"]
    assert "A mapping can read" in convert(feed).stderr
    assert "cannot be read" in convert(feed, "--mapping", str(tmp_path / "absent")).stderr


def test_a_shipped_mapping_can_be_printed_and_used_as_a_file(convert, tmp_path):
    (path := tmp_path / "tfl.json").write_bytes(
        CliRunner().invoke(main, ["feed", "mapping", "tfl"]).stdout_bytes
    )
    feed = json.dumps(
        [{"id": "a", "startDateTime": "2030-01-01T00:00Z", "hasClosures": True, "point": "[9,47]"}]
    )
    results = [json.loads(convert(feed, *options).stdout) for options in ([], ["--mapping", str(path)])]
    assert [each["features"][0]["properties"]["effect"] for each in results] == ["closed", "closed"]
