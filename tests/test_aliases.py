"""Names that a release offered still work."""

import re
from importlib import import_module
from pathlib import Path

import pytest

from chalicelib.aliases import ALIASES
from chalicelib.maps.roads import Vehicle
from chalicelib.times import now
from chalicelib.traffic import events

OLD_NAMES = [key for key in ALIASES if re.fullmatch(r"[\w.]+(:\w+)?", key)]


def resolved(name):
    module, _, attribute = name.partition(":")
    found = import_module(f"chalicelib.{module}")
    return getattr(found, attribute) if attribute else found


def test_each_old_name_is_the_new_object():
    for old in OLD_NAMES:
        before, after = resolved(old), resolved(ALIASES[old])
        if ":" in old:
            assert before is after, old
        else:
            names = [name for name in vars(after) if name[0] != "_" and f"{old}:{name}" not in ALIASES]
            assert all(
                getattr(before, name) is getattr(after, name) for name in names if name not in vars(before)
            ), old


def test_no_module_of_ours_imports_through_an_alias():
    old = {f"chalicelib.{name.replace(':', '.')}" for name in OLD_NAMES}
    for folder in ("chalicelib", "infra", "tests"):
        for file in set((Path(__file__).parents[1] / folder).rglob("*.py")) - {Path(__file__)}:
            imports = re.findall(
                r"^ *from (chalicelib\S*) import (\([^)]*|.*)", file.read_text("utf-8"), re.M
            )
            for module, names in imports:
                assert not old & {module, *(f"{module}.{name}" for name in re.findall(r"\w+", names))}, file


def test_old_arguments_and_attributes_still_work(service, block):
    from chalicelib.traffic.picture import current_picture

    from chalicelib.maps.current import current_map
    from chalicelib.maps.router import Router
    from chalicelib.navigation.planning import Planner
    from chalicelib.navigation.trip import Journey, Place

    road_map = current_map()
    router = Router(
        engine=road_map.router.engine, gazetteer=road_map.router.gazetteer, bounds=road_map.bounds
    )
    planner = Planner(
        journey=Journey(Place(block["A"]), Place(block["D"])), picture=current_picture(), at=now()
    )

    assert router == road_map.router
    assert road_map.directory is road_map.geocoder
    assert planner.picture.road_map is road_map
    assert planner.routes()[0].length_m == pytest.approx(1_200, rel=0.01)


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


def test_places_and_tasks_can_still_be_handled_in_their_stored_form(service):
    from chalicelib.api.http import Request
    from chalicelib.api.tmf import attributes, dialect, location_documents, site_documents, task_documents
    from chalicelib.errors import NotFound
    from chalicelib.places import finding, locations, relating, sites, tasks

    v4 = dialect.Dialect("site", dialect.Release.V4, "http://127.0.0.1", "http://127.0.0.1")
    point = {"type": "Point", "coordinates": [24, 60]}
    mast = location_documents.read_value({"$own": 1, "type": "point", "geometry": [{"x": "60", "y": "24"}]})
    assert (mast["$wgs84"], mast["$$own"], attributes.shown(mast)["$own"]) == (point, 1, 1)
    locations.create(location_id="mast", attributes=mast)
    assert locations.update("mast", lambda old: old.attributes | {"name": "M"}, None).geojson == point

    sites.create("depot", site_documents.read({"geographicLocation": {"id": "mast"}}, v4))
    depot = sites.update("depot", lambda old: old.attributes | {"name": "Depot"}, None)
    assert depot.attributes[sites.PLACES][0]["value"][sites.STORED] == {"id": "mast", "field": None}
    assert locations.geojson_of(sites.location_of(depot)) == point
    found = finding.work({"thing": {"type": "site", "uri": "depot"}}, None)
    assert location_documents.write(found[tasks.RESULT], v4)["geoJson"] == point

    asked, _ = task_documents.read_relation({"locationA": "mast", "locationB": {"geoJson": point}}, v4)
    task = tasks.start(shelf=tasks.RELATIONS, attributes=asked)
    tasks.run(tasks.RELATIONS, task.id, relating.work)
    done = tasks.RELATIONS.find(task.id).attributes
    assert (done["status"], done["distance"], done["$parts"][0]["geoJson"]) == ("done", "0", point)
    assert tasks.reject(tasks.RELATIONS, asked, "no").attributes["reason"] == "no"

    error = dialect.Release.R17.write_error(Request("GET", "", (), {}, {}, b""), 404, NotFound("gone"))
    assert error.body.startswith(b'{"code":404,')
