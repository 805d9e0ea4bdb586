"""The installed command, in a process of its own."""

import re
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest
import urllib3
from click.testing import CliRunner

from chalicelib.cli.main import main
from tests.support.drawn import draw
from tests.support.served import serving

WAYPOST = Path(sys.executable).with_name("waypost")
PATIENCE_S = 180


@pytest.mark.slow
def test_serve_prints_its_address_answers_there_and_stops_cleanly(tmp_path):
    command = [WAYPOST, "serve", "--port", "0"]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, text=True) as server:
        try:
            banner = next(line for line in server.stdout if line.startswith("Waypost is serving"))
            url = re.search(r"http://127\.0\.0\.1:\d+", banner)[0]
            assert urllib3.request("GET", f"{url}/health", timeout=PATIENCE_S).status == 200
            foreign = {"Origin": "https://elsewhere.test"}
            assert urllib3.request("GET", f"{url}/health", headers=foreign, timeout=PATIENCE_S).status == 403
            server.send_signal(signal.SIGTERM)
            assert server.wait(PATIENCE_S) == 0
        finally:
            server.kill()


@pytest.mark.slow
def test_writes_and_keys_outlive_a_kill_and_a_printed_admin_key_does_not(tmp_path):
    town = draw("A--B")
    options = "--map", town.bundle, "--data", tmp_path, "--auth"
    with serving(None, *options, env={"WAYPOST_ADMIN_KEY": ""}) as first:
        first.get("/traffic/v1/events").expect(401)
        first.key = re.search(r"admin key is (\S+)", first.banner)[1]
        app_key = first.post("/admin/v1/keys", {"scopes": ["dynnav:app1"]}).expect(201).json()["key"]
        trip = first.plan(town["A"], town["B"])
        first.process.kill()

    with serving(None, *options, env={"WAYPOST_ADMIN_KEY": "chosen-by-the-user"}) as second:
        assert "chosen-by-the-user" not in second.banner
        for second.key, status in ((app_key, 200), ("chosen-by-the-user", 200), (first.key, 401)):
            second.get(trip.url).expect(status)


@pytest.mark.parametrize(("host", "needs_keys"), [("localhost", False), ("::1", False), ("0.0.0.0", True)])
def test_only_loopback_is_served_without_keys(monkeypatch, host, needs_keys):
    admin_keys = []

    @contextmanager
    def never_listening(*arguments):
        admin_keys.append(arguments[-1])
        raise KeyboardInterrupt
        yield

    monkeypatch.setattr("signal.signal", lambda *_: None)
    monkeypatch.setattr("chalicelib.cli.serve.local_service", never_listening)
    CliRunner().invoke(main, ["serve", "--host", host], catch_exceptions=False)
    assert list(map(bool, admin_keys)) == [needs_keys]


@pytest.mark.slow
def test_demo_shows_the_callback_and_the_detour(tmp_path):
    demo = subprocess.run([WAYPOST, "demo"], cwd=tmp_path, capture_output=True, text=True, timeout=PATIENCE_S)
    assert demo.returncode == 0, demo.stdout + demo.stderr
    assert "calls the app back" in demo.stdout
    before, after = re.findall(r"km, .*", demo.stdout)
    assert before != after


@pytest.mark.slow
def test_the_fleet_demo_drives_each_van_from_site_to_site(tmp_path):
    command = [WAYPOST, "demo", "--fleet"]
    demo = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=2 * PATIENCE_S)
    assert demo.returncode == 0, demo.stdout + demo.stderr
    crossings = re.findall(r"van1 +geofence\.(entered|left) +(\w+)", demo.stdout)
    assert crossings == [("entered", "depot"), ("left", "depot"), ("entered", "bakery")]
    assert re.search(r"van1 +trip +re-routed", demo.stdout)
    assert len(re.findall(r"trip +arrived", demo.stdout)) == 3
