"""Reading Valhalla's requests."""

import re
from dataclasses import replace
from typing import Any

from chalicelib import parsing, times
from chalicelib.api.directions import options
from chalicelib.api.directions.options import Options, Wording
from chalicelib.api.directions.osrm_answers import ANNOTATIONS, Detail
from chalicelib.api.http import Request
from chalicelib.errors import Invalid
from chalicelib.geo import planar
from chalicelib.geo.geojson import read_geometry
from chalicelib.geo.measure import length_m
from chalicelib.geo.shape import Polygon, Position, Shape
from chalicelib.maps.costing import COSTINGS
from chalicelib.maps.current import current_map
from chalicelib.maps.roads import MAX_SNAP_M
from chalicelib.navigation import travel_times
from chalicelib.navigation.queries import Location, PastLimit, Profile

NEVER_S = 1e9  # as what a U-turn must save
MAX_EXCLUDED_PLACES = 50
MAX_EXCLUDED_VERTICES, MAX_EXCLUDED_PERIMETER_M = 1_000, 50_000

_LONGEST_WAIT_S = 86_400
_ABOUT_A_PLACE = (
    "city",
    "state",
    "postal_code",
    "country",
    "phone",
    "url",
    "original_index",
    "side_of_street",
)
_SIDE_OF_STREET = ("street_side_tolerance", "street_side_max_distance", "display_lat", "display_lon")
_SHAPE_ATTRIBUTES = {"speed": "speed", "speed_limit": "maxspeed", "time": "duration", "length": "distance"}


def read_body(request: Request) -> Options:
    """The request's JSON, from the body or from `?json=`, which a POST may use too."""
    text = request.parameter("json")
    if text is None and request.method != "POST":
        raise Invalid("json", "is missing: send the request in this parameter, or as the body of a POST")
    body = Options(request.json if text is None else parsing.parse_json(text))
    body.accept("api_key", "prioritize_bidirectional")
    return body


def read_locations(
    body: Options, name: str, least: int, most: int, *, is_route: bool = False
) -> list[Location]:
    given = body.raw(name)
    if isinstance(given, list) and len(given) > most:
        raise PastLimit(name, f"has {len(given):,} places; the limit is {most}")
    if len(found := body.each(name, most)) < least:
        raise Invalid(name, f"needs at least {least} places")
    return [_read_location(each, is_route) for each in found]


def read_profile(body: Options, first: Location) -> Profile:
    vehicle = options.read_vehicle(name := body.text("costing"), "costing")
    by_model, model = body.child("costing_options"), COSTINGS[vehicle].model
    by_model.accept(*options.VEHICLES.keys() - {name.casefold(), model})
    given = by_model.child(name if by_model.has(name) else model)
    given.accept_default("type", "foot")
    given.accept_default("ignore_closures", False)
    profile = replace(options.read_costing(vehicle, given), avoided=_read_avoided(body))
    if not body.has("date_time"):
        return profile
    when = body.child("date_time")
    if (kind := when.integer("type", 0, 3)) == 0 or when.text("value").casefold() == "current":
        when.accept("value")
        return profile
    zone = current_map().router.time_zone(first.position)
    moment = times.read_time(when.text("value"), when.name("value"), zone)
    return replace(profile, time=options.checked_time(moment, when.name("value")), is_arrival=kind == 2)


def read_wording(body: Options, warnings: list[str]) -> Wording:
    language, units = (_directions_options(body, name) for name in ("language", "units"))
    language_tag = options.read_language(language.optional_text("language"), warnings)
    return Wording(language_tag, options.read_in_miles(units, "units"))


def read_directions_type(body: Options) -> str:
    default = "instructions" if _directions_options(body, "narrative").boolean("narrative", True) else "none"
    holder = _directions_options(body, "directions_type")
    return holder.choice("directions_type", ("none", "maneuvers", "instructions"), default)


def read_format(body: Options, *formats: str) -> str:
    return _directions_options(body, "format").choice("format", formats, formats[0])


def read_detail(body: Options, wording: Wording, has_steps: bool) -> Detail:
    """What an answer in OSRM's format is to hold."""
    shape = body.choice("shape_format", ("polyline6", "polyline5", "geojson", "no_shape"), "polyline6")
    return Detail(
        geometries={"polyline5": "polyline", "no_shape": "polyline6"}.get(shape, shape),
        overview="false" if shape == "no_shape" else "full",
        steps=has_steps,
        annotations=_read_annotations(body.child("filters")),
        banners=body.boolean("banner_instructions"),
        voice=body.boolean("voice_instructions"),
        roundabout_exits=body.boolean("roundabout_exits", True),
        wording=wording,
    )


def read_isochrone(body: Options) -> dict[str, Any]:
    """The contours and flags of an isochrone, as options of the engine's own request."""
    body.raw("contours")
    contours = list(map(_read_contour, body.each("contours", travel_times.MAX_CONTOURS)))
    flags = {name: body.boolean(name) for name in ("polygons", "show_locations", "reverse")}
    ranges = {"denoise": (0, 1), "generalize": (0, 10_000)}
    return {"contours": contours, **flags, **{n: body.number(n, *ranges[n]) for n in ranges if body.has(n)}}


def _directions_options(body: Options, name: str) -> Options:
    """The object that has this member: older clients put some into `directions_options`."""
    inner = body.child("directions_options")
    return inner if inner.has(name) and not body.has(name) else body


def _read_position(place: Options) -> Position:
    return Position.checked(place.number("lon", -180, 180), place.number("lat", -180, 180), place.name("lat"))


def _read_location(place: Options, is_route: bool) -> Location:
    place.accept(*_ABOUT_A_PLACE, *_SIDE_OF_STREET)
    place.accept_default("preferred_side", "either")
    place.accept_default("radius", 0, 0.0)
    kind = place.choice("type", ("break", "through", "via", "break_through"), "break")
    location = Location(
        _read_position(place),
        place.path,
        street=place.optional_text("street", 200),
        name=place.optional_text("name", 200),
        reach_m=place.number_or("search_cutoff", 0, 1e9, MAX_SNAP_M),
    )
    if not is_route:
        return location
    is_any_way = place.number_or("heading_tolerance", 0, 360, 60) >= 180
    heading = place.number_or("heading", -1, 360, -1)  # phones give -1 when they do not know
    return replace(
        location,
        heading=None if heading < 0 or is_any_way else heading,
        is_break=kind.startswith("break"),
        u_turn_s=NEVER_S if kind.endswith("through") else 0,
        wait_s=place.number_or("waiting", 0, _LONGEST_WAIT_S, 0) if kind.startswith("break") else 0,
    )


def _read_avoided(body: Options) -> Shape:
    points: list[Position] = []
    rings: list[Polygon] = []
    for verb in ("exclude", "avoid"):
        points += map(_read_position, body.each(f"{verb}_locations", MAX_EXCLUDED_PLACES))
        if body.has(name := f"{verb}_polygons"):
            given = body.raw(name)
            if not isinstance(given, list) or not all(isinstance(ring, list) and ring for ring in given):
                raise Invalid(name, "must be a list of rings, each a list of [lon, lat]")
            if (count := sum(map(len, given))) > MAX_EXCLUDED_VERTICES:
                raise PastLimit(name, f"has {count:,} vertices; the limit is {MAX_EXCLUDED_VERTICES:,}")
            closed = [[ring if ring[0] == ring[-1] else [*ring, ring[0]]] for ring in given]
            rings += read_geometry({"type": "MultiPolygon", "coordinates": closed}, name).polygons
            if (round_m := sum(length_m(each[0]) for each in rings)) > MAX_EXCLUDED_PERIMETER_M:
                limit = f"the limit is {MAX_EXCLUDED_PERIMETER_M // 1000} km"
                raise PastLimit(name, f"are {round_m / 1000:,.0f} km round in all; {limit}")
            planar.flatten(Shape(polygons=tuple(rings)), name)  # refuses a ring that crosses itself
    return Shape(points=tuple(points), polygons=tuple(rings))


def _read_annotations(filters: Options) -> tuple[str, ...]:
    """The annotations asked for. Congestion comes with any other, as Valhalla has no name for it."""
    names = filters.texts("attributes") if filters.has("attributes") else []
    if filters.choice("action", ("include", "exclude"), "include") == "exclude":
        return ()
    given = {name.removeprefix("shape_attributes.") for name in names}
    wanted = {*(own for name, own in _SHAPE_ATTRIBUTES.items() if name in given), *given}
    return tuple(name for name in ANNOTATIONS if name in wanted or (names and name.startswith("congestion")))


def _read_contour(contour: Options) -> dict[str, Any]:
    found: dict[str, Any] = {}
    limits = {
        "time": (travel_times.MAX_CONTOUR_MINUTES, "minutes"),
        "distance": (travel_times.MAX_CONTOUR_KM, "km"),
    }
    for name, (most, unit) in limits.items():
        if contour.has(name):
            found[name] = contour.number(name, 0.01, 1e9)
            if found[name] > most:
                raise PastLimit(contour.name(name), f"is {found[name]:g} {unit}; the limit is {most}")
    if len(found) != 1:
        raise Invalid(contour.path, "needs either a time in minutes or a distance in km")
    if colour := contour.optional_text("color"):
        if not re.fullmatch("#?[0-9a-fA-F]{6}", colour):
            raise Invalid(contour.name("color"), "must be six hexadecimal digits, such as ff0000")
        found["color"] = colour.removeprefix("#")
    return found
