"""Reads what GPS trackers send: OsmAnd's protocol, Traccar Client, Traccar's forwarder and OwnTracks.

A tracker repeats a refused message, and holds back those behind it. So one that merely has no position, such
as a heartbeat, reads as no positions and not as an error.
"""

import re
from datetime import UTC, datetime, timedelta
from urllib.parse import parse_qs

from chalicelib import times
from chalicelib.api.http import Request
from chalicelib.documents.wire import check_id
from chalicelib.errors import Invalid
from chalicelib.fleet.things import LastSeen, PositionFix, Thing
from chalicelib.geo.shape import Position
from chalicelib.values import Fields, read_number

DEVICE = "device"
MAX_BATCH = 500

_CLOCK_SKEW = timedelta(minutes=5)
_KNOT_MS, _KMH_MS = 1852 / 3600, 1 / 3.6
_MOST_ACCURACY_M, _MOST_SPEED = 1e7, 1e4
_LEAST_MILLISECONDS = 1e11  # 1973; as seconds, the year 5138
_NO_FIX = Position(0, 0)
_MOST_FORM_FIELDS = 1_000
_EPOCH, _EARLIEST = datetime(1970, 1, 1, tzinfo=UTC), datetime(2000, 1, 1, tzinfo=UTC)
_TIME_FORMS = "seconds or milliseconds since 1970, or ISO 8601 such as 2030-05-17T16:10:00Z"
_ZONE = re.compile(r"(Z|UTC|GMT|:\d\d(\.\d+)?[ +-]\d\d(:?\d\d)?)$", re.IGNORECASE)
_UNKNOWN = {"nan", "inf", "infinity", "null", "none", "undefined"}
_LATITUDES, _LONGITUDES = ("lat", "latitude"), ("lon", "longitude", "lng", "long")
_POSITION_NAMES = (*_LATITUDES, *_LONGITUDES, "location", "locations", "position", "coords", "coordinates")


def read_osmand(request: Request) -> list[LastSeen]:
    """Reads OsmAnd's parameters or Traccar Client's JSON, going by content, as senders mislabel the body."""
    if request.text.lstrip().startswith(("{", "[")):
        return _read_traccar_client(Fields(request.json), _parameters(request))
    try:
        form = parse_qs(request.text.strip(), max_num_fields=_MOST_FORM_FIELDS)
    except ValueError:
        raise Invalid("body", f"has more than {_MOST_FORM_FIELDS:,} form fields") from None
    fields = _parameters(request, form)
    thing = _device(fields, "id", "deviceid")
    if not fields.boolean("valid", True):
        return []
    if not (fields.has("location") or _has_position(fields)):
        _check_no_position(fields, "lat and lon")
        return []
    position = _pair(fields) if fields.has("location") else _position(fields, "lat", "lon")
    heading = "bearing" if fields.has("bearing") else "heading"
    return _reports(
        thing, position, fields, _time(fields, "timestamp"), ("accuracy", "speed", heading), _KNOT_MS
    )


def read_traccar(request: Request) -> list[LastSeen]:
    body = Fields(request.json)
    thing = _device(body.child("device"), "uniqueId")
    if not body.has("position"):  # an event, such as going offline
        _check_no_position(body, "position.latitude and position.longitude")
        return []
    fields = body.child("position")
    if not fields.boolean("valid", True) or fields.boolean("outdated"):
        return []
    position, time = _position(fields, "latitude", "longitude"), _time(fields, "fixTime")
    return _reports(thing, position, fields, time, ("accuracy", "speed", "course"), _KNOT_MS)


def read_owntracks(request: Request) -> list[LastSeen]:
    if not request.text.strip():
        return []
    is_batch = isinstance(request.json, list)
    messages = (
        Fields({"body": request.json}).children("body", MAX_BATCH) if is_batch else [Fields(request.json)]
    )
    found = []
    for fields in messages:
        if (kind := fields.optional_text("_type")) == "encrypted":
            raise Invalid(fields.name("_type"), "is encrypted; clear the app's encryption key, and use HTTPS")
        if kind is None and not _has_position(fields):
            _check_no_position(fields, "lat and lon")
        elif (kind or "location").casefold() == "location":
            thing, position = _owntracks_device(request, fields), _position(fields, "lat", "lon")
            found += _reports(thing, position, fields, _time(fields, "tst"), ("acc", "vel", "cog"), _KMH_MS)
    return found


def check_not_ahead(time: datetime, field: str, text: str) -> datetime:
    """Refuses a time in the future, which would make every later report look old. `text` is as written."""
    if time > times.now() + _CLOCK_SKEW:
        lacks_zone = ":" in text and not _ZONE.search(text)
        hint = "a time without a zone is read as UTC" if lacks_zone else "check the sender's clock"
        raise Invalid(field, f"is in the future, at {times.write_time(time)}; {hint}")
    return time


def _read_traccar_client(body: Fields, query: Fields) -> list[LastSeen]:
    is_in_query = not body.has("device_id") and (query.has("id") or query.has("deviceid"))
    thing = _device(query, "id", "deviceid") if is_in_query else _device(body, "device_id")
    found, expected = [], "location.coords.latitude and location.coords.longitude"
    if not body.has("location"):
        _check_no_position(body, expected)
        _check_no_position(query, f"{expected}, as the body is JSON")
    for location in body.children("location", MAX_BATCH):
        if location.has("coords") or _has_position(location):
            fields = location.child("coords") if location.has("coords") else location
            position, time = _position(fields, "latitude", "longitude"), _time(location, "timestamp")
            found += _reports(thing, position, fields, time, ("accuracy", "speed", "heading"), 1)
        else:
            _check_no_position(location, expected)
    return found


def _parameters(request: Request, form: dict[str, list[str]] | None = None) -> Fields:
    given = {**request.query, **(form or {})}
    return Fields({name: [each for each in dict.fromkeys(given[name]) if each.strip()] for name in given})


def _device(fields: Fields, *names: str) -> Thing:
    name = next(filter(fields.has, names), names[0])
    return Thing(DEVICE, check_id(fields.text(name), fields.name(name)))


def _owntracks_device(request: Request, message: Fields) -> Thing:
    """Returns the device, named `user/device` as in its MQTT topic."""
    user, device = (
        request.headers.get(f"x-limit-{name}", "").strip() or request.parameter(name) for name in "ud"
    )
    topic = (message.optional_text("topic") or "").partition("/")[2]
    if not device and topic:
        return Thing(DEVICE, check_id(topic, message.name("topic")))
    if not (device := device or message.optional_text("tid")):
        raise Invalid("X-Limit-D", "is missing; set the app's device ID, or add ?u=USER&d=DEVICE to the URL")
    return Thing(DEVICE, check_id(f"{user}/{device}" if user else device, "X-Limit-D"))


def _has_position(fields: Fields) -> bool:
    return any(map(fields.has, (*_LATITUDES, *_LONGITUDES)))


def _check_no_position(fields: Fields, expected: str) -> None:
    """Refuses a position in the wrong place, so that it does not pass for a heartbeat."""
    if name := next(filter(fields.has, _POSITION_NAMES), None):
        raise Invalid(fields.name(name), f"is not read here; send the position as {expected}")


def _position(fields: Fields, lat: str, lon: str) -> Position:
    """Reads a position by the protocol's own names, `lat` and `lon`, or by any usual ones."""
    lat = next(filter(fields.has, (lat, *_LATITUDES)), lat)
    lon = next(filter(fields.has, (lon, *_LONGITUDES)), lon)
    latitude = fields.number(lat, -180, 180)
    return Position.checked(fields.number(lon, -180, 180), latitude, fields.name(lat))


def _pair(fields: Fields) -> Position:
    if len(parts := fields.text("location").split(",")) != 2:
        raise Invalid("location", "must be two numbers: LAT,LON")
    lat, lon = (read_number(each, "location", -180, 180) for each in parts)
    return Position.checked(lon, lat, "location")


def _time(fields: Fields, name: str) -> datetime:
    if not fields.has(name):
        return times.now()
    text, field = fields.text(name), fields.name(name)
    try:
        time = _read_time(text, field)
    except Invalid:
        raise Invalid(field, f"{text[:60]!r} is not a time; write {_TIME_FORMS}") from None
    if time == _EPOCH:  # from a sender that does not know the time
        return times.now()
    if time < _EARLIEST:
        raise Invalid(field, f"{text[:60]!r} reads as the year {time.year}; write {_TIME_FORMS}")
    return check_not_ahead(time, field, text)


def _read_time(text: str, field: str) -> datetime:
    if not re.fullmatch(r"[0-9]+(\.[0-9]*)?([eE]\+?[0-9]+)?", text):
        return times.read_time(text, field)
    number = read_number(text, field, 0, 1e14)
    return datetime.fromtimestamp(number / 1000 if number >= _LEAST_MILLISECONDS else number, UTC)


def _reports(
    thing: Thing,
    position: Position,
    fields: Fields,
    time: datetime,
    names: tuple[str, str, str],
    unit_ms: float,
) -> list[LastSeen]:
    """Returns the one report, or none if there is no fix.

    `names` are the sender's for the accuracy, speed and heading. An accuracy of 0 means unknown.
    """
    if position == _NO_FIX:
        return []
    accuracy_m, speed, heading = map(_measure, [fields] * 3, names, (_MOST_ACCURACY_M, _MOST_SPEED, 360))
    fix = PositionFix(
        position,
        round(accuracy_m, 2) if accuracy_m else None,
        time,
        times.now(),
        None if speed is None else round(speed * unit_ms, 2),
        None if heading is None else round(heading, 1) % 360,
    )
    return [LastSeen(thing, fix)]


def _measure(fields: Fields, name: str, most: float) -> float | None:
    """Reads a number, or None for the impossible value, mostly -1 or NaN, that senders write for unknown."""
    if not fields.has(name) or fields.text(name).casefold().lstrip("+-") in _UNKNOWN:
        return None
    number = fields.number(name, -float("inf"), float("inf"))
    return number if 0 <= number <= most else None
