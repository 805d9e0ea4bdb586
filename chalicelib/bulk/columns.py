"""What each heading of a table, or each property of a feature, means."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import lru_cache

from chalicelib.bulk import headings as wording
from chalicelib.bulk.resource_types import ADDRESS, LOCATION, PLACE, ResourceType
from chalicelib.errors import Invalid, WaypostError

type ColumnPath = tuple[str, ...]
type _Ranked = list[tuple[Role | ColumnPath, int] | None]
type _Headings = dict[Role | ColumnPath, str]

JSON_SUFFIX = ":json"
REST_HEADING = "waypost:json"
DERIVED_HEADING = "waypost:derived"


class Role(Enum):
    """What a column gives, if it is not an attribute."""

    ID = auto()
    LAT = auto()
    LON = auto()
    LAT_LON = auto()
    LON_LAT = auto()
    LAT_MINUTES = auto()
    LAT_SECONDS = auto()
    LAT_HEMISPHERE = auto()
    LON_MINUTES = auto()
    LON_SECONDS = auto()
    LON_HEMISPHERE = auto()
    X = auto()
    Y = auto()
    SHAPE = auto()
    CRS = auto()
    REST = auto()  # a JSON object with the attributes that have no column
    DERIVED = auto()  # says that the coordinates only show where a site's other places put it


# The minutes, seconds and hemisphere that go with a column of degrees.
PARTS = {
    Role.LAT: (Role.LAT_MINUTES, Role.LAT_SECONDS, Role.LAT_HEMISPHERE),
    Role.LON: (Role.LON_MINUTES, Role.LON_SECONDS, Role.LON_HEMISPHERE),
}
ANGLE_PARTS = frozenset(PARTS[Role.LAT] + PARTS[Role.LON])
COORDINATES = ANGLE_PARTS | {Role.LAT, Role.LON, Role.LAT_LON, Role.LON_LAT, Role.X, Role.Y, Role.SHAPE}
STREET, STREET_NUMBER = (ADDRESS, "streetName"), (ADDRESS, "streetNr")
AS_IT_IS = "attribute"  # the field of `--column` that gives a column no meaning

# Each meaning's headings, the preferred first.
_COMMON: _Headings = {
    Role.LAT: "latitude lat breitengrad latitud latitudine gpslatitude gpslat latdd decimallatitude",
    Role.LON: "longitude lon lng long langengrad longitud longitudine gpslongitude gpslon gpslng gpslong "
    "londd longdd decimallongitude",
    Role.LAT_LON: "latlon latlng latlong latitudelongitude",
    Role.X: "easting x",
    Role.Y: "northing y",
    Role.SHAPE: "wkt geometry geom thegeom wktgeom wktgeometry geometrywkt geojson",
    Role.CRS: "crs spatialref epsg srid",
    ("description",): "description",
}
_SITES: _Headings = {
    **_COMMON,
    Role.ID: "id siteid",
    ("name",): "name sitename",
    ("code",): "code sitecode",
    ("status",): "status",
    (
        ADDRESS,
        "streetName",
    ): "streetname street streetaddress addressline1 address1 addrstreet strasse address",
    (ADDRESS, "streetNr"): "streetnr streetnumber streetno housenumber houseno addrhousenumber hausnummer",
    (ADDRESS, "streetNrSuffix"): "streetnrsuffix",
    (ADDRESS, "streetType"): "streettype",
    (ADDRESS, "postcode"): "postcode postalcode zipcode zip addrpostcode plz",
    (ADDRESS, "city"): "city town addrcity ort",
    (ADDRESS, "locality"): "locality",
    (ADDRESS, "stateOrProvince"): "stateorprovince state province",
    (ADDRESS, "country"): "country addrcountry",
}
_LOCATIONS: _Headings = {
    **_COMMON,
    Role.ID: "id locationid",
    ("name",): "name locationname",
    ("accuracy",): "accuracy",
}
_MEANINGS: dict[bool, dict[str, tuple[Role | ColumnPath, int]]] = {
    is_site: {
        name: (meaning, rank) for meaning, names in table.items() for rank, name in enumerate(names.split())
    }
    for is_site, table in ((True, _SITES), (False, _LOCATIONS))
}
# Headings that have a meaning only in a table with none of the above for it.
_LOOSER: _Headings = {
    ("name",): "nom nombre nome naam namn nimi bezeichnung title",
    STREET: "adresse osoite katuosoite direccion indirizzo adres rue addressline streetandnumber",
    STREET_NUMBER: "housenr hausnr",
    (ADDRESS, "postcode"): "zippostalcode zippostcode postalzipcode codepostal postleitzahl postinumero",
    (ADDRESS, "city"): "towncity citytown cityname posttown municipality ville commune stadt kaupunki",
    (ADDRESS, "stateOrProvince"): "stateprovince",
}
_LOOSE_MEANINGS = {name: meaning for meaning, names in _LOOSER.items() for name in names.split()}
# What `--column` and the summary call each meaning.
_FIELDS: dict[str, Role | ColumnPath] = {
    "id": Role.ID,
    **{name: (name,) for name in ("name", "description", "code", "status", "accuracy")},
    "latitude": Role.LAT,
    "longitude": Role.LON,
    **{role.name.lower().replace("_", "-"): role for parts in PARTS.values() for role in parts},
    "latlon": Role.LAT_LON,
    "lonlat": Role.LON_LAT,
    "x": Role.X,
    "y": Role.Y,
    "wkt": Role.SHAPE,
    "crs": Role.CRS,
    "street": STREET,
    "number": STREET_NUMBER,
    **{name: (ADDRESS, name) for name in ("postcode", "city", "locality", "country")},
    "state": (ADDRESS, "stateOrProvince"),
}
_FIELD_NAMES = {meaning: name for name, meaning in _FIELDS.items()}
_AXES = {
    wording.LAT: Role.LAT,
    wording.LON: Role.LON,
    wording.X: Role.X,
    wording.Y: Role.Y,
    wording.LAT_LON: Role.LAT_LON,
    wording.LON_LAT: Role.LON_LAT,
}
# Attributes that hold lists or objects, and those that the service would drop or take for geometry.
_STRUCTURED = {
    True: {"calendar", "relatedParty", "siteRelationship", ADDRESS, "addressRef", LOCATION, PLACE},
    False: {"bbox"},
}
_RESERVED = {
    True: {"id", "href"},
    False: {"id", "href", "type", "geometryType", "geometry", "geographicPoint", "geoJson", "spatialRef"},
}
_UNIT = re.compile(r"[(\[] *(?:°|deg\w*|dd|decimal[ \w]*|wgs ?84|m|[ne]|[xy]|wkt|optional|required) *[)\]]")


@dataclass(frozen=True, slots=True)
class Column:
    """A heading, and what its values mean."""

    heading: str
    role: Role | None
    path: ColumnPath  # the attribute that it sets; with a role, where a value is kept if it is not used
    is_known: bool = False
    is_json: bool = False
    structure: ColumnPath | None = (
        None  # the attribute that it sets instead when it holds a list or an object
    )
    is_chosen: bool = False  # by `--column`
    is_inferred: bool = False  # from the words in its heading
    may_hold_number: bool = False  # a street, which may have its house number with it
    has_decimal_commas: bool = False

    @property
    def may_be_number(self) -> bool:
        if self.is_known:
            return self.path == ("accuracy",) or self.role in COORDINATES
        return not (self.is_json or self.is_chosen)


@dataclass(frozen=True, slots=True)
class Naming:
    """The rules that give headings their meanings, for one import."""

    kind: ResourceType
    id_column: str | None = None
    choices: tuple[
        tuple[Role | ColumnPath | None, str], ...
    ] = ()  # from `--column`: each meaning and its heading
    is_literal: bool = False  # takes only the listed spellings, and cells as they are, as release 0.1.0 did

    def meaning(self, heading: str) -> tuple[Role | ColumnPath, int] | None:
        """A heading's listed meaning, with its rank among the headings of that meaning."""
        if heading in (REST_HEADING, DERIVED_HEADING):
            return (Role.REST if heading == REST_HEADING else Role.DERIVED), 0
        for meaning, chosen in self.choices:
            if is_same_heading(heading, chosen):
                return (meaning, -2) if meaning else None
        if self.id_column and heading.casefold() == self.id_column.strip().casefold():
            return Role.ID, -1
        outer, _, inner = heading.partition(".")
        if self.kind.is_site and outer in (ADDRESS, LOCATION) and inner:
            return (outer, inner), -1
        return _MEANINGS[self.kind.is_site].get(_simplified(heading))

    def count_meanings(self, cells: Sequence[str]) -> int:
        """How many different things a row would give if it were the header."""
        # With a separator in it, a cell is several headings that were split at the wrong one.
        whole = [cell for cell in cells if cell and not re.search(r"[;|\t]", cell)]
        meanings = {found[0] for found in map(self.meaning, cells) if found}
        meanings |= {meaning for cell in whole if (meaning := self._loose_meaning(cell, ()))}
        options = (option for kind in _position_options(whole) for option in kind)
        return len(meanings.union(*(option.values() for option in options)))

    def columns(self, headings: Sequence[str]) -> list[Column]:
        """The column for each heading.

        Of two with one meaning, the preferred has it and the other is an attribute.
        """
        is_chosen = [any(is_same_heading(each, chosen) for _, chosen in self.choices) for each in headings]
        meanings = [self.meaning(heading) for heading in headings]
        listed = list(meanings)
        if not self.is_literal:
            _drop_overruled(meanings, is_chosen)
            _infer_position(headings, meanings, is_chosen)
            self._infer_attributes(headings, meanings, is_chosen)
        best: dict[Role | ColumnPath, tuple[int, int]] = {}
        for number, found in sorted(enumerate(meanings), key=lambda each: not is_chosen[each[0]]):
            if not found or (found[0] in best and is_chosen[best[found[0]][1]] and not is_chosen[number]):
                continue
            meaning, rank = found
            if meaning in best and (rank == best[meaning][0] or meaning in (Role.LAT, Role.LON)):
                first = headings[best[meaning][1]]
                raise WaypostError(
                    f"The columns {first!r} and {headings[number]!r} mean the same. "
                    "Rename one, or choose with --column"
                )
            best[meaning] = min(best.get(meaning, (rank, number)), (rank, number))
        chosen = {number: meaning for meaning, (_, number) in best.items()}
        taken = {meaning[0]: 1 for meaning in best if isinstance(meaning, tuple)}
        return [
            replace(
                self._column(heading, chosen.get(n), taken),
                is_chosen=is_chosen[n],
                is_inferred=n in chosen and not listed[n],
                may_hold_number=chosen.get(n) == STREET
                and not (self.is_literal or heading.startswith(f"{ADDRESS}.")),
            )
            for n, heading in enumerate(headings)
        ]

    def _infer_attributes(self, headings: Sequence[str], meanings: _Ranked, is_chosen: list[bool]) -> None:
        """Gives `Store Name` the meaning of `name`, unless another column has it."""
        latitudes = (h for h, found in zip(headings, meanings, strict=True) if found and found[0] is Role.LAT)
        subject = next((found.owner for found in map(wording.coordinate_in, latitudes) if found), ())
        candidates: dict[ColumnPath, int] = {}
        for number, heading in enumerate(headings):
            is_free = not (meanings[number] or is_chosen[number] or heading.endswith(JSON_SUFFIX))
            if is_free and (meaning := self._loose_meaning(heading, subject)):
                candidates.setdefault(meaning, number)
        for meaning, number in candidates.items():
            if not any(found and found[0] == meaning for found in meanings):
                meanings[number] = meaning, 0

    def _loose_meaning(self, heading: str, subject: Sequence[str]) -> ColumnPath | None:
        """The attribute that a heading's words suggest.

        It is never an id, code or status, as those of one list mean nothing in another.
        """
        bare = wording.without_subject(heading, subject)
        meaning = _MEANINGS[self.kind.is_site].get(bare, (None,))[0] or _LOOSE_MEANINGS.get(bare)
        if not isinstance(meaning, tuple) or meaning in (("status",), ("code",)):
            return None
        return meaning if self.kind.is_site or meaning[0] != ADDRESS else None

    def _column(self, heading: str, meaning: Role | ColumnPath | None, taken: dict[str, int]) -> Column:
        if meaning is None and heading.endswith(JSON_SUFFIX) and heading != JSON_SUFFIX:
            return Column(heading, None, (heading.removesuffix(JSON_SUFFIX),), is_json=True)
        structure = (heading,) if heading in _STRUCTURED[self.kind.is_site] else None
        if isinstance(meaning, tuple):
            return Column(heading, None, meaning, is_known=True, structure=structure)
        is_reserved = structure or heading in _RESERVED[self.kind.is_site]
        name = f"source{heading[0].upper()}{heading[1:]}" if is_reserved else heading
        taken[name] = count = taken.get(name, 0) + 1
        path = (name if count == 1 else f"{name} ({count})",)
        return Column(heading, meaning, path, is_known=meaning is not None, structure=structure)


def read_choices(
    options: Sequence[str], kind: ResourceType
) -> tuple[tuple[Role | ColumnPath | None, str], ...]:
    """Each meaning and heading that `--column` names."""
    usual = {meaning for meaning, _ in _MEANINGS[kind.is_site].values()} | COORDINATES
    fields = {_simplified(name): meaning for name, meaning in _FIELDS.items() if meaning in usual}
    fields["coordinates"] = Role.LAT_LON
    choices: list[tuple[Role | ColumnPath | None, str]] = []
    for option in options:
        field, _, heading = (part.strip() for part in option.partition("="))
        if not heading:
            raise Invalid("--column", f"{option!r} is not FIELD=HEADING, such as latitude=GPS_N")
        meaning = fields.get(_simplified(field)) or (Naming(kind).meaning(field) or (None,))[0]
        if meaning is None and field.casefold() != AS_IT_IS:
            names = ", ".join(name for name, each in _FIELDS.items() if each in usual)
            raise Invalid("--column", f"{field!r} is not one of: {names}, {AS_IT_IS}")
        if any((meaning and meaning == m) or is_same_heading(heading, h) for m, h in choices):
            raise Invalid("--column", f"{option!r} repeats a field or a heading")
        choices.append((meaning, heading))
    return tuple(choices)


def field_name(column: Column) -> str:
    """What the summary calls a known column's meaning."""
    if column.role in (Role.LAT_LON, Role.LON_LAT):
        return "latitude then longitude" if column.role is Role.LAT_LON else "longitude then latitude"
    if column.role in (Role.REST, Role.DERIVED):
        return "other attributes" if column.role is Role.REST else "derived position"
    return _FIELD_NAMES.get(column.role or column.path, ".".join(column.path))


def is_same_heading(a: str, b: str) -> bool:
    return a.casefold().split() == b.casefold().split()


def _coordinate_roles(meanings: _Ranked) -> dict[int, Role | ColumnPath]:
    return {number: found[0] for number, found in enumerate(meanings) if found and found[0] in COORDINATES}


def _drop_overruled(meanings: _Ranked, is_chosen: list[bool]) -> None:
    """Once `--column` has named a coordinate, only the other half of its pair keeps its usual meaning."""
    roles = _coordinate_roles(meanings)
    chosen = {role for number, role in roles.items() if is_chosen[number]}
    pairs = ({*PARTS, *ANGLE_PARTS}, {Role.X, Role.Y})
    open_roles = {role for pair in pairs if not chosen.isdisjoint(pair) for role in pair} - chosen
    for number, role in roles.items():
        if chosen and not is_chosen[number] and role not in open_roles:
            meanings[number] = None


def _infer_position(headings: Sequence[str], meanings: _Ranked, is_chosen: list[bool]) -> None:
    """Adds the one set of columns that fits those already known to be coordinates."""
    roles = _coordinate_roles(meanings)
    chosen = {number for number in roles if is_chosen[number]}
    is_free = [n in roles or not (meanings[n] or is_chosen[n]) for n in range(len(headings))]
    free = [each if is_free[n] and not each.endswith(JSON_SUFFIX) else "" for n, each in enumerate(headings)]
    for options in _position_options(free):
        wanted = {role for option in options for role in option.values()}
        anchors = {number for number, role in roles.items() if role in wanted}
        if not anchors and (chosen or set(roles.values()) - {Role.X, Role.Y}):
            continue
        fitting = [option for option in options if not anchors or anchors & option.keys()]
        if len(fitting) == 1:
            # Beside "Latitude", a "Lat (deg)" with minutes after it is no second latitude.
            for number in anchors - fitting[0].keys() - chosen:
                if (found := wording.coordinate_in(headings[number])) and found.part == wording.DEGREES:
                    meanings[number] = None
            for number, role in fitting[0].items():
                if number not in chosen and role not in _coordinate_roles(meanings).values():
                    meanings[number] = role, 0
        if fitting:
            return


def _position_options(headings: Sequence[str]) -> list[list[dict[int, Role]]]:
    """The sets of columns that may give a position: degrees, then a combined column, then x and y."""
    parts = (wording.MINUTES, wording.SECONDS, wording.HEMISPHERE)
    degrees, projected = (
        [
            {
                n: PARTS[_AXES[axis]][parts.index(part)] if part else _AXES[axis]
                for (axis, part), n in each.items()
            }
            for each in wording.coordinate_sets(headings, axes)
        ]
        for axes in ((wording.LAT, wording.LON), (wording.X, wording.Y))
    )
    combined = [
        {number: _AXES[found.axis]}
        for number, found in enumerate(map(wording.coordinate_in, headings))
        if found and found.axis in (wording.LAT_LON, wording.LON_LAT) and wording.is_subject(found.owner)
    ]
    return [degrees, combined, projected]


@lru_cache(maxsize=4096)
def _simplified(heading: str) -> str:
    letters = unicodedata.normalize("NFKD", _UNIT.sub("", heading[:100].casefold()))
    return "".join(filter(str.isalnum, letters))
