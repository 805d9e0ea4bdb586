"""Each kind of resource as the API shows it: its document, and the names that its filters take."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from chalicelib.access.scopes import LOCATE, PLACES_READ
from chalicelib.documents.tmf import address_documents, location_documents, site_documents, task_documents
from chalicelib.documents.tmf.dialect import ADDRESS_API, LOCATION_API, SITE_API, Dialect
from chalicelib.places.filters import AttributePath
from chalicelib.places.locations import LOCATIONS
from chalicelib.places.model import Json
from chalicelib.places.records import Record, Repository
from chalicelib.places.sites import SITES, type_of
from chalicelib.places.tasks import LOCATINGS, RELATIONS, VALIDATIONS


@dataclass(frozen=True, slots=True)
class Resource:
    repository: Repository
    api: str
    write: Callable[[Record, Dialect], Json]
    terms: Mapping[str, str]  # the index term that answers a filter on each path
    aliases: Callable[[Record, Json], Json] = lambda record, document: {}
    read_scope: str = PLACES_READ

    @property
    def name(self) -> str:
        return self.repository.name

    @property
    def title(self) -> str:
        return self.name[0].upper() + self.name[1:]

    def document(self, record: Record, dialect: Dialect) -> Json:
        return {"id": record.id, "href": dialect.href(self.name, record.id)} | self.write(record, dialect)

    def searchable(self, record: Record, dialect: Dialect) -> Json:
        """Returns the document with its aliases, for filters and `fields`."""
        document = self.document(record, dialect)
        return document | {name: value for name, value in self.aliases(record, document).items() if value}

    def terms_in(self, dialect: Dialect) -> dict[AttributePath, str]:
        """Returns the index term that answers a filter on each path."""
        # Only in v4 does a location's @type name the class of its geometry.
        return {
            tuple(path.split(".")): term
            for path, term in self.terms.items()
            if term != "class" or dialect.is_v4
        }


def _location_aliases(record: Record, document: Json) -> Json:
    kind = record.location.geometry_type
    return {"type": kind, "geometryType": kind, "geographicPoint": document.get("geometry")}


LOCATION = Resource(
    LOCATIONS,
    LOCATION_API,
    lambda record, dialect: location_documents.write(record.location, dialect, in_full=True),
    {"name": "name", "type": "type", "geometryType": "type", "@type": "class"},
    _location_aliases,
)
SITE = Resource(
    SITES,
    SITE_API,
    site_documents.write,
    {"name": "name", "status": "status", "code": "code", "type": "type", "@type": "@type"}
    | dict.fromkeys(("place.id", "address.id", "geographicLocation.id"), "place"),
    lambda record, document: {"type": type_of(record.attributes), "placed": document.get("placed", True)},
)
RELATION = Resource(RELATIONS, LOCATION_API, task_documents.write_relation, {"status": "status"})
LOCATING = Resource(
    LOCATINGS,
    LOCATION_API,
    task_documents.write_locating,
    {"status": "status", "name": "name"},
    lambda record, document: {"name": record.task.result and record.task.result.attributes.get("name")},
    LOCATE,
)
VALIDATION = Resource(VALIDATIONS, ADDRESS_API, address_documents.write_validation, {"state": "status"})

BY_NAME = {resource.name: resource for resource in (LOCATION, SITE, RELATION, LOCATING, VALIDATION)}
