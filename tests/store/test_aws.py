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
