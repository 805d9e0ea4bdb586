"""`waypost import`: what reaches the service, and what a second run does."""

import json
import os
import pty
import socket
import subprocess
import sys
from urllib.parse import quote

import pytest
from click.testing import CliRunner

from chalicelib.bulk.matching import digest
from chalicelib.cli.main import main
from chalicelib.maps.sources import bundle_for
from tests.maps.geocoder.test_addresses import door
from tests.support.tmf import LOCATIONS, LOCATIONS_V4, SITES, SITES_V4, create, geojson, patch, points

HEADER = "name,lat,lon,note\n"


def waypost(*arguments, exit_code=0):
    result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == exit_code, result.output
    return result


@pytest.fixture
def load(url, tmp_path):
    def run(text, *options, kind="sites", name="list.csv", exit_code=0):
        (path := tmp_path / name).write_text(text, encoding="utf-8")
        return waypost("import", path, "--as", kind, "--url", url, *options, exit_code=exit_code)

    return run


def sites(service):
    """Each one's name and latitude, by its id."""
    return {
        site["id"]: (site["name"], site["place"][-1]["geoJson"]["coordinates"][1])
        for site in service.get(SITES_V4).json()
    }


def test_a_row_becomes_a_site_with_its_address_and_unknown_columns(service, load):
    result = load("ID;Name;Street;ZIP;Lat;Lng;Floors;place\n007;Depot;Main 1;00100;60,17;24,94;3;Yard\n")
    site = service.get(f"{SITES}/007").json()
    links = {"id": "site.1.007", "href": site["address"]["href"]}
    assert site["address"] == links | {"streetName": "Main", "streetNr": "1", "postcode": "00100"}
    assert site["geographicLocation"]["geometry"] == [{"x": "60.17", "y": "24.94"}]
    assert (site["Floors"], site["sourcePlace"]) == ("3", "Yard")
    assert result.stdout == "Sites: 1 created, 0 updated, 0 unchanged, 0 refused\n"
    assert "'place' is kept as 'sourcePlace'" in result.stderr


def test_a_dry_run_writes_nothing_and_finds_what_the_real_run_does(service, load):
    text = (
        "Our sites\n\nid,name,wkt,calendar,geographicLocation.href\n"
        'a,"Two\nlines",POINT (24 60)\n'
        'b,Bow tie,"POLYGON ((0 0, 1 1, 1 0, 0 1, 0 0))"\n\n'
        'c,Hours,POINT (24 60),"[{""day"": [""mon""]}]"\n'
        "d,Lost,,,/location/geographicLocation/gone\n"
        "a,Twin,POINT (25 61)\n"
        "Total: 5\n"
        f"{'x' * 2000},Long,POINT (24 60)\n"
        "e,Good,POINT (25 61)\n"
    )
    dry = load(text, "--dry-run", exit_code=3)
    assert service.rows() == []
    real = load(text, exit_code=3)
    assert (dry.stderr, dry.stdout) == (real.stderr, f"Dry run, nothing written. {real.stdout}")
    faults = [line.split(":")[0] for line in real.stderr.splitlines() if line.startswith("row")]
    assert faults == [f"row {number}" for number in (5, 7, 8, 9, 10, 11)]
    assert list(sites(service)) == ["a", "e"]


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["sites", "locations"])
def test_a_second_run_writes_nothing_and_an_edit_updates(service, load, kind):
    text = "id,name,lat,lon,type\na/1,Mast,60.1,24.9,steel\n,Shop,60.2,24.9,\n,Shop,60.3,24.9,x\n"
    load(text, kind=kind)
    before = service.rows()
    assert "3 unchanged" in load(text, kind=kind, name="copy.csv").stdout
    assert service.rows() == before

    edited = text.replace("60.1,24.9,steel", "60.15,24.9,").replace(",x", ",y")
    assert "0 created, 2 updated, 1 unchanged" in load(edited, kind=kind).stdout
    assert "3 unchanged" in load(edited, kind=kind).stdout
    listed = service.get(SITES_V4 if kind == "sites" else LOCATIONS_V4).json()
    assert [each.get("type", each.get("sourceType")) for each in listed] == [None, None, "y"]
    assert "60.15" in json.dumps(listed[0])


def test_without_ids_a_moved_and_a_renamed_row_keep_their_sites(service, load):
    load(HEADER + "A,60.1,24,\nB,60.2,24,\nC,60.3,24,\n")
    a, b, c = sites(service)
    result = load(HEADER + "C,60.3,24,\nA,61.1,24,\nBee,60.2,24,\n", name="second version.csv")
    assert sites(service) == {a: ("A", 61.1), b: ("Bee", 60.2), c: ("C", 60.3)}
    assert f"row 3: is an edit of 'A' ({a}), going by its name" in result.stderr


def test_different_rows_never_merge(service, load):
    result = load(HEADER + "Shop,60.1,24,east\nShop,60.1,24,west\nShop,60.1,24,west\n")
    assert "2 created, 0 updated, 0 unchanged, 1 repeated" in result.stdout
    load(HEADER + "Shop,61.5,23,\nKiosk,60.1,24,\n", name="another town.csv")
    assert len(sites(service)) == 4

    result = load(HEADER + "Shop,60.1,24,north\nShop,60.1,24,south\n", exit_code=3)
    assert "row 2: may be an edit of" in result.stderr


def test_another_lists_site_is_not_overwritten_unasked(service, load):
    load(HEADER + "Hill,60.1,24,Alpha\nDale,60.2,24,Alpha\n", name="alpha.csv")
    before, beta = service.rows(), HEADER + "Hill,60.1,24,Beta\n"
    refused = load(beta, name="beta.csv", exit_code=3).stderr
    assert "it has note 'Alpha', not 'Beta'. Give --overwrite if it is the same, or --keep-both" in refused
    assert service.rows() == before

    assert "1 created" in load(beta, "--keep-both", name="beta.csv").stdout
    assert "1 unchanged" in load(beta, name="beta.csv").stdout
    assert "1 updated" in load(beta.replace("Beta", "Beta Ltd"), name="beta (2).csv").stdout
    assert "1 updated" in load(HEADER + "Dale,60.2,24,Gamma\n", "--overwrite", name="gamma.csv").stdout
    assert [site["note"] for site in service.get(SITES).json()] == ["Alpha", "Gamma", "Beta Ltd"]


def test_one_shared_row_does_not_make_two_lists_one(service, load):
    def listed(prefix, lat):
        return "".join(f"{prefix}{n},{lat}.{n},24,\n" for n in range(1, 4)) + f"Both,59,24,\nShop,{lat},24,\n"

    load(HEADER + listed("A", 60), name="a.csv")
    assert "4 created, 0 updated, 1 unchanged" in load(HEADER + listed("B", 61), name="b.csv").stdout
    assert (
        "would overwrite 'Shop'"
        in load(HEADER + listed("C", 62).replace("Both", "C4"), name="a.csv", exit_code=3).stderr
    )


@pytest.mark.parametrize("rows", ["A,60.1001,24,\n", "A,61.1,24,\nB,61.2,24,\nC,61.3,24,\n"])
def test_a_copy_with_every_row_moved_makes_no_duplicates(service, load, rows):
    load(HEADER + "A,60.1,24,\nB,60.2,24,\nC,60.3,24,\n")
    load(HEADER + rows, name="survey.csv", exit_code=3)
    assert "0 created" in load(HEADER + rows, "--overwrite", name="survey.csv").stdout


def test_two_lists_that_count_from_one_clash(service, load):
    load("id,name,lat,lon\n1,A,60.1,24\n2,B,60.2,24\n3,C,60.3,24\n")
    other = "id,name,lat,lon\n1,X,61.1,24\n2,Y,61.2,24\n"
    assert "--column attribute=id" in load(other, exit_code=3).stderr
    assert "2 created" in load(other, "--column", "attribute=id", name="other.csv").stdout
    # Where most ids fit, the list is the same one, and a row may change whole.
    assert "1 updated" in load("id,name,lat,lon\n1,A,60.1,24\n2,B,60.2,24\n3,D,62,24\n").stdout


@pytest.mark.parametrize("name", ["list.csv", "renamed.csv"])
def test_what_the_first_release_stored_is_corrected_by_a_repeat(service, load, name):
    text = (
        "name;Lat (deg);Lat (min);Lon (deg);address;height\nMast;60;6;24;Quay 4;1,5\nMast;60;12;24;Quay 4;1,5"
    )
    for minutes in ("6", "12"):
        stored = {"name": "Mast", "Lat (min)": minutes, "address": {"streetName": "Quay 4"}, "height": "1,5"}
        stored["geographicLocation"] = {"geoJson": {"type": "Point", "coordinates": [24.0, 60.0]}}
        create(service, SITES_V4, stored | {"id": f"{digest('list')[:6]}-{digest(stored)[:12]}"})
    assert "0 created, 2 updated" in load(text, name=name).stdout
    assert list(sites(service).values()) == [("Mast", 60.1), ("Mast", 60.2)]
    assert "Lat (min)" not in service.get(SITES).json()[0]
    assert "2 unchanged" in load(text, name=name).stdout


def test_an_id_that_the_first_release_misplaced_is_no_clash(service, load):
    stored = {"id": "1", "store_name": "A", "Lat (min)": "6", "place": [geojson("Point", [24.0, 60.0])]}
    create(service, SITES_V4, stored)
    load("id,store_name,Lat (deg),Lat (min),Lon (deg)\n1,A,60,6,24")
    assert sites(service) == {"1": ("A", 60.1)}


def test_the_summary_names_the_columns_and_then_what_the_sites_lack(service, load):
    service.stack.install_map(bundle_for(None))
    create(service, LOCATIONS_V4, geojson("Point", [24.9, 60.1]) | {"id": "mast"})
    text = (
        "Store Name,address,geographicLocation.id,floors\n"
        "Door,Unioninkatu 36\nStreet,Unioninkatu\n,Qwxz 1\nLinked,,mast\n"
    )
    for _ in ("created", "unchanged"):
        assert load(text).stderr.splitlines()[:5] == [
            "Columns: name from 'Store Name', street from 'address', "
            "geographicLocation.id from 'geographicLocation.id'",
            "Kept as attributes: 'floors'",
            "1 site with no position: row 4",
            "1 site with no name: row 4",
            "1 site placed only by street: row 3",
        ]


def test_a_whole_address_in_one_cell_is_placed_and_a_guessed_door_is_counted(service, load):
    service.with_map(
        """
         1   2
        A-----B
        """,
        {
            "AB": {"name": "Mill Lane"},
            "1": door("1", "Mill Lane", city="Aston"),
            "2": door("5", "Mill Lane", city="Aston"),
        },
    )
    text = (
        'name,address\nFirst,"1 Mill Lane, Aston"\nLast,Mill Lane 5\n'
        'Between,"Mill Lane 3, Aston"\nTown,01000 Aston\n'
    )
    assert load(text).stderr.splitlines()[1:3] == [
        "1 site with no position: row 5",
        "1 site placed between neighbouring house numbers: row 4",
    ]
    found = {site["name"]: site["address"] for site in service.get(SITES).json()}
    first, between, last = (
        float(found[name]["geographicLocation"]["geometry"][0]["y"]) for name in ("First", "Between", "Last")
    )
    assert first < last
    assert between == pytest.approx((first + last) / 2, abs=1e-5)
    assert "streetNr" not in found["Town"]


def test_the_services_warnings_are_shown_once_each(load):
    hours = '"[{""day"": ""mönday""}]"'
    shown = load(f"name,lat,lon,calendar\nA,60.1,24,{hours}\nB,60.2,24,{hours}\n").stderr
    [warning] = [line for line in shown.splitlines() if line.startswith("Warning: row 2, row 3: ")]
    assert "mönday" in warning


@pytest.mark.slow
def test_the_shared_cases(service, url, shared_data):
    def run(name, **options):
        return waypost(
            "import", shared_data / f"cases/imports/{name}.csv", "--as", "sites", "--url", url, **options
        )

    service.stack.install_map(bundle_for(None))
    for name, site, lat, lon in (
        ("prefixed-coordinates", "Roof mast", 60.177, 24.95),
        ("prefixed-headings", "Corner shop", 60.17, 24.94),
        ("street-with-number", "Library", 60.17035, 24.95066),
        ("split-degrees", "Split tower", 60.17, 24.94),
        ("coordinates-column", "Room", 60.17, 24.94),
        ("zero-zero", "Not surveyed", 60.17035, 24.95066),
    ):
        assert ("0, 0 is no position" in run(name).stderr) == (name == "zero-zero")
        [place] = service.get(f"{SITES_V4}?name={quote(site)}").json()[0]["place"][-1:]
        found = place.get("geographicLocation", place)["geoJson"]["coordinates"]
        assert found == pytest.approx([lon, lat], abs=1e-5)
    run("decimal-comma")
    assert len(service.get(f"{SITES}?height.gt=10").json()) == 2
    run("operator-a")
    assert "--keep-both" in run("operator-b", exit_code=3).stderr
    assert [site["operator"] for site in service.get(f"{SITES}?name=Hilltop").json()] == ["Alpha"]


def test_a_faulty_row_does_not_lose_its_site_to_a_namesake(service, load):
    load(HEADER + "Shop,60.1,24,\n")
    load(HEADER + "Shop,sixty,24,\nShop,62,24,\n", exit_code=3)
    assert list(sites(service).values()) == [("Shop", 60.1), ("Shop", 62)]


def test_an_update_keeps_what_the_file_has_no_column_for(service, load):
    location = points("point", (24.9, 60.1))
    create(service, SITES, {"id": "a", "name": "A", "geographicLocation": location, "floors": 2})
    patch(service, f"{SITES}/a", {"calendar": [{"day": "mon"}]})
    before = service.get(f"{SITES}/a").json()
    load("Ref,status,lat,lon\na,planned,60.1,24.9\n", "--id-column", "ref")
    assert service.get(f"{SITES}/a").json() == before | {"status": "planned"}


def test_coordinates_replace_the_points_of_a_location(service, load):
    create(service, LOCATIONS, points("point", (24.9, 60.1), id="a"))
    load("id,lat,lon\na,61,25\n", kind="locations")
    location = service.get(f"{LOCATIONS}/a").json()
    assert (location["geometry"], location["accuracy"]) == ([{"x": "61.0", "y": "25.0"}], "1")


def test_a_key_that_cannot_write_fails_a_dry_run_too(locked, load):
    reader, writer = locked.with_key("places:read").key, locked.with_key("places:write").key
    assert "--key" in load(HEADER + "A,60,24,", exit_code=1).stderr
    assert "places:write" in load(HEADER + "A,60,24,", "--dry-run", "--key", reader, exit_code=1).stderr
    assert "1 created" in load(HEADER + "A,60,24,", "--key", writer).stdout


def test_a_wrong_address_or_option_is_one_line(url, load):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        for option, value, words in (
            ("--url", f"127.0.0.1:{closed.getsockname()[1]}", "No answer"),
            ("--url", f"{url}/location", "not the root"),
            ("--crs", "EPSG:1", "--crs"),
            ("--encoding", "klingon", "--encoding"),
            ("--id-column", "ref", "--id-column"),
            ("--sheet", "One", "not a workbook"),
        ):
            [line] = load(HEADER + "A,60,24,", option, value, exit_code=1).stderr.splitlines()
            assert words in line


def test_a_terminal_shows_progress(url, tmp_path, monkeypatch):
    (path := tmp_path / "list.csv").write_text(HEADER + "A,60,24,")
    screen, terminal = pty.openpty()
    with open(terminal, "w") as stderr, open(screen, "rb", buffering=0) as shown:  # noqa: PTH123
        monkeypatch.setattr(sys, "stderr", stderr)
        main(["import", str(path), "--as", "sites", "--url", url], standalone_mode=False)
        os.set_blocking(screen, False)
        assert b"Loading" in b"".join(iter(lambda: shown.read(4096), None))


def test_help_loads_no_reader():
    script = "import sys, chalicelib.cli.main; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert not {"openpyxl", "shapely", "pynamodb"} & set(loaded.stdout.split())
