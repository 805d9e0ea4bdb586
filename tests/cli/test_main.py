import os
import socket
import subprocess
import sys

import pytest
from click.testing import CliRunner

from chalicelib.cli.main import main
from chalicelib.client.remote import Remote
from chalicelib.errors import Invalid


@pytest.fixture
def refusal(monkeypatch):
    """Runs a command that must fail, and gives the one line that it prints."""
    monkeypatch.setattr("signal.signal", lambda *_: None)
    monkeypatch.setenv("POWERTOOLS_METRICS_DISABLED", "true")

    def run(*arguments):
        result = CliRunner().invoke(main, arguments, catch_exceptions=False)
        assert result.exit_code == 1
        [line] = result.stderr.splitlines()
        return line

    return run


def test_help_loads_no_heavy_library():
    script = "import sys, chalicelib.cli.main; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert not {"botocore", "chalice", "moto", "numpy", "osmium", "valhalla"} & set(loaded.stdout.split())


def test_serve_names_a_port_that_is_taken(refusal):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert f"cannot listen on 127.0.0.1 port {port}" in refusal("serve", "--port", str(port))


def test_serve_names_a_map_that_is_missing(refusal, tmp_path):
    assert "nowhere.osm.pbf" in refusal("serve", "--port", "0", "--map", str(tmp_path / "nowhere.osm.pbf"))


def test_an_error_from_the_system_is_one_line(refusal, monkeypatch):
    def deny(*_):
        raise PermissionError(13, "Permission denied", "town.pbf")

    monkeypatch.setattr("chalicelib.cli.serve.local_service", deny)
    assert refusal("serve") == "Error: town.pbf: Permission denied"


def test_ctrl_c_is_told_from_a_failure(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(Remote, "send", interrupt)
    result = CliRunner().invoke(main, ["export"], catch_exceptions=False)
    assert (result.exit_code, result.stderr.strip()) == (130, "Interrupted")


@pytest.mark.parametrize("command", [[], ["serve"], ["recover"], ["keys", "create"]], ids=str)
def test_every_level_has_short_help_with_whole_summaries(command):
    result = CliRunner().invoke(main, [*command, "-h"])
    assert result.exit_code == 0
    assert "..." not in result.stdout.partition("Commands:")[2]


@pytest.mark.parametrize("url", ["8000", ":8000", "", "localhost:99999", "localhost:x", "ftp://localhost"])
def test_what_is_no_address_is_refused_before_any_request(url):
    with pytest.raises(Invalid, match="such as http://"):
        Remote(url, None)


def test_the_demo_ignores_the_addresses_of_another_server(refusal, monkeypatch):
    def start(*_):
        raise OSError(f"set: {[name for name in names if name in os.environ]}")

    for name in (names := ("WAYPOST_PUBLIC_URL", "WAYPOST_VALHALLA_URL")):
        monkeypatch.setenv(name, "https://elsewhere.test")
    monkeypatch.setenv("POWERTOOLS_LOG_LEVEL", "WARNING")
    monkeypatch.setattr("chalicelib.cli.demo.local_service", start)
    assert refusal("demo") == "Error: set: []"
