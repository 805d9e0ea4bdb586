"""A site in either release's words."""

from datetime import datetime

from chalicelib.documents.tmf import attributes, place_documents
from chalicelib.documents.tmf.attributes import REFERABLE, TYPED, differs, texts, without
from chalicelib.documents.tmf.dialect import Dialect
from chalicelib.documents.tmf.place_documents import NAMES as _PLACE_NAMES
from chalicelib.errors import Invalid
from chalicelib.places import calendars
from chalicelib.places.model import (
    Json,
    Site,
)
from chalicelib.places.records import Record

_VALID_FOR = {"validFor": {"startDateTime": datetime, "endDateTime": datetime}}
_PARTY = "partyOrPartyRole"  # v5 nests the reference under this name
ATTRIBUTES = (TYPED | texts("name description code status")) | {
    "calendar": [TYPED | texts("status day timeZone") | {"hourPeriod": [TYPED | texts("startHour endHour")]}],
    "relatedParty": [REFERABLE | texts("role") | _VALID_FOR | {_PARTY: REFERABLE}],
    "siteRelationship": [texts("id* href type relationshipType role") | TYPED | _VALID_FOR],
}
_R17_CALENDAR = {"calendar": [texts("status* day*") | {"hourPeriod*": [texts("startHour* endHour*")]}]}
_WHOLE_DAY = {"startHour": "00:00", "endHour": "24:00"}


def read(value: object, dialect: Dialect, stored: Record | None = None) -> Site:
    """Reads a site. With `stored`, the document is an edit of that, and what is untouched stays as stored."""
    site = without(attributes.read(value, ATTRIBUTES), "id", "href")
    has_own_placed = stored is not None and "placed" in stored.site.attributes
    if str(site.get("placed")).lower() in ("true", "false") and not has_own_placed:  # ours, sent back
        site = without(site, "placed")
    before = attributes.read(write(stored, dialect), ATTRIBUTES) if stored else {}
    if not dialect.is_v4:
        _check_r17(site, before if stored else None)
    calendars.check_limits(site.get("calendar", ()), "calendar")
    result = {"status": "active"} | without(site, *_PLACE_NAMES)
    if "calendar" in site:
        result["calendar"] = [_with_status(period) for period in site["calendar"]]
    if "relatedParty" in site:
        result["relatedParty"] = _read_parties(site["relatedParty"], stored)
    if "siteRelationship" in site:
        result["siteRelationship"] = [
            _read_relationship(*each) for each in enumerate(site["siteRelationship"])
        ]
    if stored is None:
        return Site(result, place_documents.read(site, dialect, before, None))
    kept = {
        name: member
        for name, member in stored.site.attributes.items()
        if name in site and not differs(before, site, name)
    }
    if not differs(before, site, *_PLACE_NAMES):
        return Site(result | kept, stored.site.places)
    return Site(result | kept, place_documents.read(site, dialect, before, stored))


def write(record: Record, dialect: Dialect) -> Json:
    site = record.site.attributes | place_documents.write(record, dialect)
    for name, write_member in _V4_LISTS if dialect.is_v4 else _R17_LISTS:
        if name in site:
            site[name] = [write_member(member) for member in site[name]]
    return site if record.geojson else site | {"placed": site.get("placed", False)}


def _check_r17(site: Json, before: Json | None) -> None:
    """Checks what R17.5 requires. A site made in v4 need not gain, by being edited, what it never had."""
    if not site.get("name", "").strip() and (before is None or before.get("name", "").strip()):
        raise Invalid("name", "is missing")
    had_a_place = before is None or any(map(before.get, _PLACE_NAMES))
    if had_a_place and not any(map(site.get, _PLACE_NAMES)):
        raise Invalid("address", "is missing, and so is geographicLocation; a site needs one of them")
    attributes.read(site, _R17_CALENDAR)


def _read_relationship(number: int, relationship: Json) -> Json:
    if not (kind := relationship.get("relationshipType") or relationship.get("type")):
        raise Invalid(f"siteRelationship[{number}].type", "is missing (v4 calls it relationshipType)")
    return without(relationship, "relationshipType") | {"type": kind}


def _read_parties(parties: list[Json], stored: Record | None) -> list[Json]:
    """Reads the parties without what we copied from a nested reference, so that a change to it shows."""
    earlier = stored.site.attributes.get("relatedParty", ()) if stored else ()
    copied = {each["id"]: each for each in (_copied_from(party) for party in earlier if "id" not in party)}
    result = []
    for number, party in enumerate(parties):
        if party.get(_PARTY):
            ours = _copied_from(party) | copied.get(party.get("id"), {})
            party = without(party, *(name for name in ours if party.get(name) == ours[name]))
        elif not party.get("id"):
            raise Invalid(f"relatedParty[{number}].id", f"is missing, and so is {_PARTY}")
        result.append(party)
    return result


def _copied_from(party: Json) -> Json:
    """Returns what both releases require of a party, from its nested reference."""
    if not isinstance(nested := party.get(_PARTY), dict):
        return {}
    kind = nested.get("@referredType") or str(nested.get("@type") or "Party").removesuffix("Ref")
    return {"id": str(nested.get("id", "")), "@referredType": str(kind)}


def _v4_party(party: Json) -> Json:
    return {"@referredType": party.get("@type", "Party")} | _copied_from(party) | party


def _with_status(period: Json) -> Json:
    return _filled(period, {"status": "open"})


def _r17_period(period: Json) -> Json:
    hours = [_filled(hours, _WHOLE_DAY) for hours in period.get("hourPeriod") or [{}]]
    return _filled(period, {"status": "open", "day": "all week"}) | {"hourPeriod": hours}


def _filled(document: Json, defaults: Json) -> Json:
    return document | {name: text for name, text in defaults.items() if not document.get(name, "").strip()}


_R17_LISTS = (("calendar", _r17_period), ("relatedParty", lambda party: _copied_from(party) | party))
_V4_LISTS = (
    ("calendar", _with_status),
    ("relatedParty", _v4_party),
    ("siteRelationship", lambda link: without(link, "type") | {"relationshipType": link["type"]}),
)
