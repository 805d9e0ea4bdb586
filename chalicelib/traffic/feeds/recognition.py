"""Tells the format of a record by what only that format would have."""

import re
from typing import Any

from chalicelib.traffic import codes
from chalicelib.traffic.feeds.mapping import first_text, term
from chalicelib.traffic.model import Effect
from chalicelib.values import Fields

_WZDX_HEADERS = {"feedinfo", "roadeventfeedinfo"}
_WZDX_PROPERTIES = {"roadeventid", "vehicleimpact", "datasourceid"}
_WZDX_IMPACTS = ("alllanes", "somelanes", "alternatingoneway")
OWN_PROPERTIES = {
    *("id", "category", "effect", "speedkmh", "delayseconds", "direction", "bearing", "vehicles", "severity"),
    *("description", "start", "end", "schedule", "source", "revision", "updated", "onroad"),
}
_OPEN511_MEMBERS = {"geography", "event_type", "headline", "jurisdiction_url", "event_subtypes", "roads"}
_OPEN511_TYPES = ("construction", "special event", "incident", "weather condition", "road condition")
_CIFS_TYPES = ("road closed", "accident", "hazard", "construction", "jam", "police", "chit chat")
_CIFS_TIMES = ("starttime", "creationtime", "updatetime", "start_date", "update_date")
_CIFS_POLYLINE = re.compile(r"\s*[+-]?\d+(\.\d+)?[\s,;]+[+-]?\d", re.ASCII)


def has_wzdx_header(header: dict[str, Any]) -> bool:
    return not _WZDX_HEADERS.isdisjoint(map(_squeezed, header))


def is_of(format_name: str, tree: object) -> bool:
    """Whether a record is of that format, which is wzdx, geojson, open511 or cifs."""
    return isinstance(tree, dict) and _TESTS[format_name](tree)


def _is_wzdx(tree: dict[str, Any]) -> bool:
    """Whether a record is WZDx. One of its plainer names is not enough, as other feeds use each of them."""
    members = {_squeezed(name): value for name, value in _properties(tree).members.items()}
    impact, kind = (_squeezed(str(members.get(name))[:100]) for name in ("vehicleimpact", "eventtype"))
    signs = len(members.keys() & _WZDX_PROPERTIES) + (kind in ("workzone", "detour"))
    signs += impact == "unknown" and "eventstatus" in members
    return "coredetails" in members or impact.startswith(_WZDX_IMPACTS) or signs >= 2


def _is_own(tree: dict[str, Any]) -> bool:
    """Whether a record is ours. It needs two of: our category, our effect, and mostly our properties."""
    properties = _properties(tree)
    has_category = codes.CATEGORIES.find(first_text(properties, "category") or "") is not None
    has_effect = term(first_text(properties, "effect")) in tuple(Effect)
    ours = len(properties.members.keys() & OWN_PROPERTIES)
    is_mostly_ours = 2 * ours >= len(properties.members)
    return has_category + has_effect + is_mostly_ours >= 2


def _is_open511(tree: dict[str, Any]) -> bool:
    names = {name.strip().casefold() for name in tree} & _OPEN511_MEMBERS
    if term(first_text(Fields(tree), "status")) == "archived":  # such a record may leave out its location
        return bool(names - {"geography"})
    if term(first_text(Fields(tree), "event_type", "eventType")) in _OPEN511_TYPES and "geography" in names:
        return True
    return "jurisdiction_url" in names or len(names) >= (3 if names & {"roads", "event_subtypes"} else 4)


def _is_cifs(tree: dict[str, Any]) -> bool:
    incident = Fields(inner if isinstance(inner := tree.get("incident"), dict) else tree)
    if isinstance(nested := incident.members.get("location"), dict):
        incident = Fields(Fields(nested).members | incident.members)
    has_type = term(first_text(incident, "type")).startswith(_CIFS_TYPES)
    signs = has_type + sum(map(incident.has, ("street", "starttime", "creationtime")))
    if _CIFS_POLYLINE.match(first_text(incident, "polyline") or ""):
        has_direction = term(first_text(incident, "direction")) in ("one direction", "both directions")
        return has_type or (has_direction and signs >= 1)
    if has_type and tree.get("polyline") == "":
        return True
    # The first version gave a point. A record with no location at all may be a damaged one of the later.
    if incident.has("latitude") or incident.has("geometry"):
        has_time = any(map(incident.has, _CIFS_TIMES))
        return has_type and has_time and isinstance(nested, dict) and incident.has("street")
    return has_type and signs + incident.has("polyline") >= 3


def _properties(tree: dict[str, Any]) -> Fields:
    found = Fields(tree).members.get("properties")
    return Fields(found if isinstance(found, dict) else {})


def _squeezed(name: str) -> str:
    return term(name).replace(" ", "")


_TESTS = {"wzdx": _is_wzdx, "geojson": _is_own, "open511": _is_open511, "cifs": _is_cifs}
