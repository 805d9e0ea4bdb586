"""The operations of TMF675 and TMF674, and validations. Each takes the dialect of its root."""

import re
from collections.abc import Callable
from dataclasses import replace

from chalicelib.api.http import NO_CONTENT, Reply, Request, json_reply, warning_header
from chalicelib.api.tmf import lists
from chalicelib.documents.tmf import (
    address_documents,
    attributes,
    location_documents,
    replacing,
    site_documents,
    task_documents,
)
from chalicelib.documents.tmf.attributes import texts, without
from chalicelib.documents.tmf.dialect import Dialect
from chalicelib.documents.tmf.resources import LOCATING, LOCATION, RELATION, SITE, VALIDATION, Resource
from chalicelib.documents.wire import check_id
from chalicelib.errors import Invalid
from chalicelib.places import locations, sites, tasks
from chalicelib.places.model import (
    Json,
    Location,
    Site,
    Task,
)
from chalicelib.places.records import Etags, Record


def read_one(resource: Resource, request: Request, dialect: Dialect, id: str) -> Reply:
    return _reply(request, resource, resource.repository.load(id).value, dialect)


def create_location(request: Request, dialect: Dialect) -> Reply:
    """Create a location."""
    location = location_documents.read_value(request.json)
    if not dialect.is_v4 and not location.attributes.get("name", "").strip():
        raise Invalid("name", "is missing")
    location = replace(location, attributes=without(location.attributes, "id", "href"))
    record = locations.add(_chosen_id(request), location)
    return _created(request, LOCATION, record, dialect)


def patch_location(request: Request, dialect: Dialect, id: str) -> Reply:
    """Change a location, by merge patch or JSON Patch."""

    def change(record: Record) -> Location:
        before = LOCATION.document(record, dialect)
        location = location_documents.read_change(record.location, before, _patched(before, request))
        if not dialect.is_v4 and before["name"].strip() and not location.attributes.get("name", "").strip():
            raise Invalid("name", "is missing")
        return location

    return _reply(request, LOCATION, locations.edit(id, change, _etags(request)), dialect)


def delete_location(request: Request, dialect: Dialect, id: str) -> Reply:
    """Delete a location that no site uses."""
    locations.delete(id, _etags(request), sites.SITES)
    return NO_CONTENT


def create_site(request: Request, dialect: Dialect) -> Reply:
    """Create a site."""
    site = site_documents.read(request.json, dialect)
    record = sites.add(_chosen_id(request), site)
    return _created(request, SITE, record, dialect).with_headers(warning_header(sites.warnings(record)))


def replace_site(request: Request, dialect: Dialect, id: str) -> Reply:
    """Replace a site."""
    if _chosen_id(request) not in (None, id):
        raise Invalid("id", "cannot be changed")
    return _edit_site(
        request,
        dialect,
        id,
        lambda written: replacing.with_dropped_attributes(request.json, written, dialect),
    )


def patch_site(request: Request, dialect: Dialect, id: str) -> Reply:
    """Change a site, by merge patch or JSON Patch."""
    return _edit_site(request, dialect, id, lambda written: _patched(written, request))


def _edit_site(request: Request, dialect: Dialect, site_id: str, edit: Callable[[Json], object]) -> Reply:
    versions = []

    def change(stored: Record) -> Site:
        versions.append(stored)
        return site_documents.read(edit(SITE.document(stored, dialect)), dialect, stored)

    record = sites.edit(site_id, change, _etags(request))
    warnings = sites.warnings(record, versions[-1])
    return _reply(request, SITE, record, dialect).with_headers(warning_header(warnings))


def delete_site(request: Request, dialect: Dialect, id: str) -> Reply:
    """Delete a site."""
    sites.delete(id, _etags(request))
    return NO_CONTENT


def relate(request: Request, dialect: Dialect) -> Reply:
    """Ask for the distance, intersection and relation of two locations."""
    return _start(request, RELATION, task_documents.read_relation, dialect)


def locate(request: Request, dialect: Dialect) -> Reply:
    """Ask where a site or a device is."""
    return _start(request, LOCATING, task_documents.read_locating, dialect)


def validate(request: Request, dialect: Dialect) -> Reply:
    """Ask whether the map has an address."""
    record = tasks.submit(VALIDATION.repository, address_documents.read_validation(request.json, dialect))
    return _created(request, VALIDATION, record, dialect)


def patch_validation(request: Request, dialect: Dialect, id: str) -> Reply:
    """Change a validation's results, or its inputs, which starts it again."""

    def change(record: Record) -> Task:
        before = VALIDATION.document(record, dialect)
        return address_documents.read_change(record.task, before, _patched(before, request), dialect)

    return _reply(
        request, VALIDATION, tasks.edit(VALIDATION.repository, id, change, _etags(request)), dialect
    )


def _start(
    request: Request,
    resource: Resource,
    read: Callable[[object, Dialect], tuple[Task, str | None]],
    dialect: Dialect,
) -> Reply:
    task, lack = read(request.json, dialect)
    record = tasks.submit(resource.repository, task, lack)
    return _created(request, resource, record, dialect)


def _reply(
    request: Request, resource: Resource, record: Record, dialect: Dialect, status: int = 200
) -> Reply:
    return json_reply(lists.chosen(request, resource, record, dialect), status).with_headers(
        {"ETag": f'"{record.etag}"'}
    )


def _created(request: Request, resource: Resource, record: Record, dialect: Dialect) -> Reply:
    reply = _reply(request, resource, record, dialect, 201)
    return reply.with_headers({"Location": dialect.href(resource.name, record.id)})


def _chosen_id(request: Request) -> str | None:
    chosen = attributes.read(request.json, texts("id")).get("id", "").strip()
    if chosen in (".", ".."):
        raise Invalid("id", f"{chosen!r} cannot be part of a URL")
    return check_id(chosen, "id") or None


def _etags(request: Request) -> Etags:
    header = request.headers.get("if-match", "").strip()
    return None if header in ("", "*") else re.findall(r"\w+", header)


def _patched(document: Json, request: Request) -> Json:
    from chalicelib.api.tmf.patching import apply_patch

    patched = apply_patch(document, request.json, request.media_type)
    if patched.get("id") != document["id"]:
        raise Invalid("id", "cannot be changed")
    # A resource has an href under each root, so a client may send back another than this one.
    if str(patched.get("href")).strip().split("/")[-2:] != document["href"].split("/")[-2:]:
        raise Invalid("href", "cannot be changed")
    return patched
