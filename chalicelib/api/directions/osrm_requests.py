"""Reading OSRM's requests, and Mapbox's, which extend them."""

import re
from collections.abc import Callable
from dataclasses import replace
from datetime import UTC, datetime
from urllib.parse import parse_qs

from chalicelib import times
from chalicelib.api.directions import options
from chalicelib.api.directions.options import MAX_ALTERNATIVES, Options, Wording
from chalicelib.api.directions.osrm_answers import ANNOTATIONS, Detail
from chalicelib.api.directions.valhalla_requests import MAX_EXCLUDED_PLACES, NEVER_S
from chalicelib.api.http import Request
from chalicelib.errors import Invalid
from chalicelib.geo import polyline
from chalicelib.geo.shape import Position, Shape
from chalicelib.maps.current import current_map
from chalicelib.maps.roads import MAX_SNAP_M, U_TURN_S
from chalicelib.navigation.queries import Location, PastLimit, Profile
from chalicelib.values import read_number

_ENCODED = re.compile(r"polyline(6?)\((.*)\)", re.DOTALL)
_POINT = re.compile(r"point\((\S+) +(\S+)\)")
_FRAGMENT = re.compile(r"[-\d.,]+|unlimited|unrestricted|curb")  # of a list, parted from its name
_CLASSES = {
    "toll": "exclude_tolls",
    "motorway": "exclude_highways",
    "ferry": "exclude_ferries",
    "tunnel": "exclude_tunnels",
    "unpaved": "exclude_unpaved",
}
# Mapbox's names, and then Valhalla's own, since OSRM has none.
_COSTING = {"max_height": "height", "max_width": "width", "max_weight": "weight"}
_COSTING |= {
    name: name for name in ("height", "width", "length", "weight", "axle_load", "axle_count", "hazmat")
}
_COSTING |= {name: name for name in _CLASSES.values()}
_OF_OSRM = ("duration", "distance", "speed", "weight")  # what `annotations=true` means


def read_query(request: Request) -> Options:
    """The request's parameters. A POST has them in a form."""
    if request.method == "POST":
        request = replace(request, query={**request.query, **parse_qs(request.text)})
    if cut := [
        name for name, values in request.query.items() if _FRAGMENT.fullmatch(name) and not any(values)
    ]:
        raise Invalid(
            cut[0][:60], "is no parameter: API Gateway cuts a query at each ';', so write that as %3B"
        )
    query = Options({name: request.parameter(name) for name in request.query})
    query.accept("hints", "generate_hints")  # they only save OSRM time
    query.accept_default("snapping", "default")
    return query


def read_locations(coordinates: str, query: Options, least: int, most: int) -> list[Location]:
    positions = _read_coordinates(coordinates.removesuffix(".json"), most)
    if len(positions) < least:
        raise Invalid("coordinates", f"needs at least {least} pairs of lon,lat, with ';' between them")

    def radius_m(text: str, field: str) -> float:
        return MAX_SNAP_M if text == "unlimited" else read_number(text, field, 0, 1e9)

    radii_m = _one_each(query, "radiuses", len(positions), radius_m)
    return [
        Location(position, f"coordinate {number}", reach_m=MAX_SNAP_M if reach_m is None else reach_m)
        for number, (position, reach_m) in enumerate(zip(positions, radii_m, strict=True))
    ]


def as_stops(locations: list[Location], query: Options) -> list[Location]:
    """The locations with the options that only a route has: bearings, names, breaks and U-turns."""
    count = len(locations)
    headings = _one_each(query, "bearings", count, _read_bearing)
    breaks = read_indexes(query, "waypoints", count)
    if breaks[0] != 0 or breaks[-1] != count - 1 or breaks != sorted(set(breaks)):
        raise Invalid("waypoints", "must rise from the first coordinate's index to the last one's")
    names = dict(
        zip(breaks, _one_each(query, "waypoint_names", len(breaks), lambda text, _: text), strict=True)
    )
    if set(str(query.members.get("approaches")).split(";")) <= {"", "unrestricted"}:
        query.accept("approaches")
    straight = query.choice("continue_straight", ("default", "true", "false"), "default")
    u_turn_s = {"default": U_TURN_S, "true": NEVER_S, "false": 0}[straight]
    return [
        replace(each, heading=heading, name=names.get(number), is_break=number in names, u_turn_s=u_turn_s)
        for number, (each, heading) in enumerate(zip(locations, headings, strict=True))
    ]


def read_profile(name: str, query: Options, first: Location) -> Profile:
    vehicle = options.read_vehicle(name, "profile")
    classes, points = _read_exclusions(query)
    query.members |= {_CLASSES[each]: True for each in classes}
    profile = replace(options.read_costing(vehicle, query, _COSTING), avoided=Shape(points=points))
    if query.has("depart_at") and query.has("arrive_by"):
        raise Invalid("arrive_by", "cannot be combined with depart_at")
    field = "arrive_by" if query.has("arrive_by") else "depart_at"
    if (text := query.optional_text(field)) in (None, "now"):
        return profile
    if text.isascii() and text.isdecimal() and len(text) == 10:
        moment = datetime.fromtimestamp(int(text), UTC)
    else:
        moment = times.read_time(text, field, current_map().router.time_zone(first.position))
    return replace(profile, time=options.checked_time(moment, field), is_arrival=field == "arrive_by")


def read_alternatives(query: Options) -> int:
    text = (query.optional_text("alternatives") or "false").casefold()
    if text in ("true", "false"):
        return MAX_ALTERNATIVES * (text == "true")
    return min(query.integer("alternatives", 0, 1_000), MAX_ALTERNATIVES)  # it asks for up to that many


def read_detail(query: Options, warnings: list[str]) -> Detail:
    given = [each.strip() for each in (query.optional_text("annotations") or "false").casefold().split(",")]
    if unknown := set(given) - {*ANNOTATIONS, "true", "false", "closure", "nodes", "datasources"}:
        raise Invalid(
            "annotations", f"{min(unknown)[:60]!r} is not one of: true, false, {', '.join(ANNOTATIONS)}"
        )
    warnings += (
        f"The annotation {each} is not supported" for each in ("nodes", "datasources") if each in given
    )
    overview = query.choice("overview", ("simplified", "full", "false", "true"), "simplified")
    annotations = tuple(
        each for each in ANNOTATIONS if each in given or ("true" in given and each in _OF_OSRM)
    )
    language = options.read_language(query.optional_text("language"), warnings)
    return Detail(
        geometries=query.choice("geometries", ("polyline", "polyline6", "geojson"), "polyline"),
        overview="full" if overview == "true" else overview,
        steps=query.boolean("steps"),
        annotations=annotations,
        banners=query.boolean("banner_instructions"),
        voice=query.boolean("voice_instructions"),
        roundabout_exits=query.boolean("roundabout_exits", True),
        wording=Wording(language, options.read_in_miles(query, "voice_units")),
    )


def read_indexes(query: Options, name: str, count: int) -> list[int]:
    if (text := query.optional_text(name) or "all") == "all":
        return list(range(count))
    parts = [each.strip() for each in text.split(";")]
    if bad := [each for each in parts if not (re.fullmatch("[0-9]{1,4}", each) and int(each) < count)]:
        raise Invalid(name, f"{bad[0][:60]!r} is not an index from 0 to {count - 1}")
    return list(map(int, parts))


def _read_coordinates(text: str, most: int) -> list[Position]:
    if encoded := _ENCODED.fullmatch(text):
        try:
            pairs = [f"{lon},{lat}" for lon, lat in polyline.decode(encoded[2], 6 if encoded[1] else 5)]
        except ValueError as error:
            raise Invalid("coordinates", str(error)) from None
    else:
        pairs = text.split(";")
    if len(pairs) > most:
        raise PastLimit("coordinates", f"has {len(pairs):,} places; the limit is {most}")
    return [_read_pair(pair.split(","), f"coordinate {number}") for number, pair in enumerate(pairs)]


def _read_pair(parts: list[str], field: str) -> Position:
    if len(parts) != 2:
        raise Invalid(field, f"{','.join(parts)[:60]!r} is not lon,lat")
    lon, lat = (read_number(each, field, -180, 180) for each in parts)
    return Position.checked(lon, lat, field)


def _one_each[T](query: Options, name: str, count: int, read: Callable[[str, str], T]) -> list[T | None]:
    if (text := query.optional_text(name, 10_000)) is None:
        return [None] * count
    if len(parts := [each.strip() for each in text.split(";")]) != count:
        raise Invalid(name, f"has {len(parts)} values for {count} places; leave one empty to skip it")
    return [read(each, name) if each else None for each in parts]


def _read_bearing(text: str, field: str) -> float | None:
    degrees, _, tolerance = text.partition(",")
    heading = read_number(degrees, field, 0, 360)
    return None if read_number(tolerance or "0", field, 0, 180) >= 180 else heading


def _read_exclusions(query: Options) -> tuple[list[str], tuple[Position, ...]]:
    classes, points = [], []
    for each in filter(
        None, map(str.strip, (query.optional_text("exclude", 10_000) or "").casefold().split(","))
    ):
        if point := _POINT.fullmatch(each):
            points.append(_read_pair(list(point.groups()), "exclude"))
        elif each in _CLASSES:
            classes.append(each)
        else:
            raise Invalid("exclude", f"{each[:60]!r} is not one of: {', '.join(_CLASSES)}, point(lon lat)")
    if len(points) > MAX_EXCLUDED_PLACES:
        raise PastLimit("exclude", f"has {len(points)} points; the limit is {MAX_EXCLUDED_PLACES}")
    return classes, tuple(points)
