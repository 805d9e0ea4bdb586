"""Secrets stay out of the logs, even when things go wrong."""

import traceback

import pytest

from chalicelib.access import keys
from chalicelib.api import dispatch
from chalicelib.notify.deliveries import Endpoint
from chalicelib.store.items import dataclass_codec


def test_a_key_given_in_place_of_its_id_is_not_logged(service, monkeypatch):
    lines = []
    monkeypatch.setattr(dispatch.logger, "info", lambda message, **members: lines.append(members))

    service.delete(f"/admin/v1/keys/{keys.new_secret()}").expect(404)

    assert [line["path"] for line in lines] == ["/admin/v1/keys/wp_..."]


def test_an_item_that_cannot_be_read_is_not_quoted():
    stored = b'{"secret": "whsec_hush"}'
    with pytest.raises(ValueError, match=r"Endpoint cannot be read.*url.*missing") as raised:
        dataclass_codec(Endpoint).decode(stored)

    assert "hush" not in "".join(traceback.format_exception(raised.value))
