"""A partition that was found empty is not queried again until somebody writes to it."""

import pytest

from chalicelib.store import index
from chalicelib.store.models import EntryRow
from tests.support.meter import metered

pytestmark = pytest.mark.usefixtures("stack")

PARTITION = "trips#cell#12"


def found():
    return [hit.key for hit in index.search([index.Range(PARTITION)])]


def test_an_empty_partition_is_queried_once():
    with metered() as meter:
        assert [found() for _ in range(3)] == [[], [], []]

    assert meter.queries.total() == 1


def test_another_process_s_entry_is_found(monkeypatch):
    assert found() == []
    with monkeypatch.context() as other_process:
        other_process.setattr(index, "_known", lambda _: (set(), set()))
        index.write("new", [index.Entry(PARTITION)], ())

    assert found() == ["new"]


def test_an_entry_of_format_1_is_found_with_no_mark():
    EntryRow(PARTITION, "#old#00000000", key="old").save()

    assert found() == found() == ["old"]
