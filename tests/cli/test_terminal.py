"""What a person at a terminal sees."""

import io
import sys

import pytest

from chalicelib.cli.logs import shorten_logs
from chalicelib.client.terminal import with_count
from chalicelib.observability import logger, unit_of_work


@pytest.fixture
def screen(monkeypatch):
    handler, shown, level = logger.registered_handler, io.StringIO(), logger.log_level
    for name, value in (("stream", shown), ("filters", []), ("formatter", handler.formatter)):
        monkeypatch.setattr(handler, name, value)
    logger.setLevel("INFO")
    shorten_logs()
    yield lambda: shown.getvalue().splitlines()
    logger.setLevel(level)


def test_a_request_is_one_short_line_and_the_parts_of_a_page_none(service, screen):
    for path in ("/docs", "/console/main.js", "/console/%1b[2J"):
        service.get(path)
    assert [line[9:].rsplit(" ", 2)[0] for line in screen()] == ["200 GET /docs", "400 GET /console/ [2J"]


def test_a_failure_keeps_its_details_and_traceback(screen):
    with unit_of_work(None):
        try:
            raise ValueError("bad")
        except ValueError:
            logger.exception("Message failed", kind="trip")
    first, *_, last = screen()
    assert (first[9:], last) == ("ERROR Message failed kind=trip", "ValueError: bad")


@pytest.mark.parametrize(("length", "shown"), [(3, ""), (600, "Rows: 500\r         \r")])
def test_only_long_work_is_counted_and_the_count_is_wiped(capsys, monkeypatch, length, shown):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert list(with_count(range(length), "Rows")) == list(range(length))
    assert capsys.readouterr().err == shown
