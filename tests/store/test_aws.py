from threading import Event

import pytest
from botocore.session import Session

from chalicelib.store import aws
from chalicelib.store.models import CounterRow, EntryRow, ItemRow


def test_a_cold_function_makes_one_dynamodb_client_for_all_models_and_threads(service, monkeypatch):
    made, create = [], Session.create_client
    monkeypatch.setattr(Session, "create_client", lambda *a, **k: made.append(a[1]) or create(*a, **k))
    monkeypatch.setattr(aws, "_clients", {})
    models = CounterRow, EntryRow, ItemRow
    for model in models:
        monkeypatch.setattr(model, "_connection", None)

    assert aws.in_parallel(lambda model: list(model.query("none")), models * 4) == [[]] * 12
    assert made == ["dynamodb"]


@pytest.mark.slow
def test_no_parallel_call_is_still_running_when_a_failure_is_raised():
    has_failed, finished = Event(), []

    def call(number):
        if number == 0:
            has_failed.set()
            raise ValueError("refused")
        has_failed.wait()
        finished.append(sum(range(1_000_000)))

    with pytest.raises(ValueError, match="refused"):
        aws.in_parallel(call, range(40))
    assert len(finished) == 39
