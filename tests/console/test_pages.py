"""How the pages and their files are served."""

import re
from pathlib import Path

import pytest
from click.testing import CliRunner

from chalicelib.api.console import files
from chalicelib.cli.main import main

STATIC = Path(files.__file__).with_name("static")


def links_in(page):
    return re.findall(r'(?:src|href)="([^"]*)"', page.body.decode())


@pytest.mark.parametrize("path", ["/console", "/console/", "/docs", "/docs/"])
def test_a_page_and_all_that_it_links_need_no_key(locked, path):
    locked.key = None
    page = locked.get(path).expect(200)

    assert page.headers["Content-Type"] == "text/html; charset=utf-8"
    assert "default-src 'none'" in page.headers["Content-Security-Policy"]
    assert "unsafe" not in page.headers["Content-Security-Policy"]
    for link in links_in(page):
        assert re.match("/[a-z]", link)
        locked.get(link).expect(200)


def test_links_keep_a_stage_prefix(service, monkeypatch):
    monkeypatch.setenv("WAYPOST_PUBLIC_URL", "https://waypost.test/prod")

    assert service.get("/").expect(302).headers["Location"] == "/prod/console"
    for path in ("/console", "/docs"):
        assert all(link.startswith("/prod/") for link in links_in(service.get(path)))


@pytest.mark.parametrize("path", ["/console", "/console/main.js", "/console/leaflet.js"])
def test_an_unchanged_file_is_not_sent_again(service, path):
    first = service.get(path).expect(200)
    again = service.get(path, {"If-None-Match": f'"other", {first.headers["ETag"]}'}).expect(304)

    assert (again.body, again.headers["ETag"]) == (b"", first.headers["ETag"])
    assert first.headers["Cache-Control"] == "no-cache"
    assert service.get(path, {"If-None-Match": '"other"'}).expect(200).body == first.body


@pytest.mark.parametrize("name", ["nothing.js", "files.py", "..%2Ffiles.py", "%2E%2E", "static%2Fmain.js"])
def test_only_the_pages_own_files_are_served(service, name):
    service.get(f"/console/{name}").expect(404)


def images_allowed(page):
    return re.search("img-src ([^;]*)", page.headers["Content-Security-Policy"])[1].split()


@pytest.mark.parametrize(
    ("url", "origins"),
    [
        ("", []),
        ("http://127.0.0.1:8/{z}/{x}/{-y}{r}.png?style=a&b", ["http://127.0.0.1:8"]),
        ("https://{s}.tiles.test/{z}/{x}/{y}", [f"https://{letter}.tiles.test" for letter in "abc"]),
    ],
)
def test_only_the_console_may_load_images_from_only_the_tile_host(service, monkeypatch, url, origins):
    monkeypatch.setenv("WAYPOST_TILE_URL", url)

    assert images_allowed(service.get("/console").expect(200)) == ["'self'", "data:", *origins]
    assert images_allowed(service.get("/docs")) == ["'self'", "data:"]


@pytest.mark.parametrize(
    "url",
    [
        "tiles.test/{z}/{x}/{y}.png",
        "https://tiles.test/{z}/{x}.png",
        "https://tiles.test/{z}/{x}/{y}.png?key={key}",
        "https://me:secret@tiles.test/{z}/{x}/{y}.png",
        "https://*.test/{z}/{x}/{y}.png",
        "https://tiles.test;script-src/{z}/{x}/{y}.png",
    ],
)
def test_serve_refuses_a_tile_url_that_cannot_work(url):
    as_option = CliRunner().invoke(main, ["serve", "--port", "0", "--tile-url", url])
    as_setting = CliRunner().invoke(main, ["serve", "--port", "0"], env={"WAYPOST_TILE_URL": url})

    assert (as_option.exit_code, "--tile-url: must be like" in as_option.stderr) == (1, True)
    assert (as_setting.exit_code, "WAYPOST_TILE_URL: must be like" in as_setting.stderr) == (1, True)


def test_no_script_turns_text_into_markup():
    sinks = re.compile(r"innerHTML|outerHTML|insertAdjacentHTML|document\.write|bindPopup")
    assert [path.name for path in STATIC.glob("*.js") if sinks.search(path.read_text(encoding="utf-8"))] == []
