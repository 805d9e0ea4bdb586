"""Names that a release offered still work."""

from importlib import import_module

import pytest

from chalicelib.aliases import ALIASES
from chalicelib.maps.roads import Vehicle
from chalicelib.times import now
from chalicelib.traffic import events


@pytest.mark.parametrize(
    ("module", "name"), [(module, name) for module in ALIASES for name in ALIASES[module]]
)
def test_each_old_name_resolves(module, name):
    assert getattr(import_module(f"chalicelib.{module}"), name) is not None


def test_a_name_that_never_was_is_still_an_error():
    assert not hasattr(import_module("chalicelib.traffic.picture"), "no_such_name")


def test_the_whole_picture_and_the_mirror_still_have_every_event(service, block):
    from chalicelib.store.mirror import Mirror
    from chalicelib.traffic.picture import current_picture, refresh_each, unended_events

    service.close(block.road("BC"))
    service.report("far", (11.0, 48.0))
    seen = []
    refresh_each(events.EVENT, ["far"], lambda item, picture: seen.append((item.key, len(picture.events))))

    assert (
        sorted(Mirror(events.EVENT).current()) == [each.id for each in unended_events()] == ["closure", "far"]
    )
    assert current_picture().restrictions(Vehicle.CAR, now())
    assert seen == [("far", 2)]
