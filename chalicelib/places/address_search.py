"""One page of addresses: those in sites, oldest site first, and then the map's."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import batched, groupby, islice
from typing import NamedTuple

from chalicelib import settings
from chalicelib.errors import Invalid, Unavailable
from chalicelib.geo.shape import Position
from chalicelib.maps.geocoder.countries import country_code
from chalicelib.maps.geocoder.model import AddressFilter
from chalicelib.maps.geocoder.spelling import code_of
from chalicelib.places import addresses, sites
from chalicelib.places.addresses import SUB_ADDRESSES, GeographicAddress
from chalicelib.places.filters import Filter, ordered
from chalicelib.places.model import Json
from chalicelib.places.records import Record
from chalicelib.places.search import MOST_READ, Query
from chalicelib.places.sites import SITES
from chalicelib.places.spatial_filters import Box, Near
from chalicelib.store import index, items

_SITES_AT_ONCE, _ROWS_AT_ONCE = 100, 1_000
_INDEXED = {"streetName": "street", "postcode": "postcode", "city": "town"}  # the narrowest first
# The map writes these in one way, and a site or a filter may write them in another.
_NORMAL_FORMS: dict[str, Callable[[str], str]] = {
    "postcode": code_of,
    "country": lambda text: country_code(text) or text,
}
_FIRST_RADIUS_M, _ROUND_THE_EARTH_M = 1_000, 20_100_000


class Cursor(NamedTuple):
    """The last address that has been passed. Cursors compare in the order of the list."""

    source: int = 0  # 0 for the sites, and then one for each query of the map
    site: str = ""  # its place in the list of sites
    passed: int = 0  # of the addresses passed in that site or query, or in a sorted list


class Found(NamedTuple):
    """An address on a page, with the cursor that follows it."""

    address: GeographicAddress
    cursor: Cursor
    distance_m: float | None = None


class AddressPage(NamedTuple):
    found: list[Found]
    total: int | None  # counted only for a page that has no cursor
    next_after: Cursor | None


type _Candidates = Iterator[tuple[Cursor, GeographicAddress | None]]  # None was read, but is no address


class _MapQuery(NamedTuple):
    wanted: AddressFilter
    own: Filter | None  # the geocoder takes any spelling, so this keeps the queries' answers apart


@dataclass(frozen=True)
class AddressSearch:
    query: Query
    after: Cursor | None
    document_of: Callable[[GeographicAddress], Json]  # that filters and sort keys are read from

    def page(self) -> AddressPage:
        if ids := self._values_for("id"):
            return self._in_order(list(filter(None, map(sites.find_address, ids))))
        if self.query.sort or self.query.where:
            return self._in_order(self._every_candidate())
        return self._by_walking()

    @cached_property
    def warnings(self) -> list[str]:
        """The reason why an installed map's addresses are left out, if they are."""
        if not settings.map_key():
            return []
        geocoder = addresses.geocoder()
        try:
            geocoder.addresses(AddressFilter(), 0)
        except Unavailable as error:
            if error.__cause__:  # a failure to fetch, which may pass
                raise
            return [f"only the addresses in sites are listed: {error}"]
        return []

    @property
    def _has_map(self) -> bool:
        return bool(settings.map_key()) and not self.warnings

    def _by_walking(self) -> AddressPage:
        """Reads no further than the page needs, unless the whole list is short enough to count."""
        query, after = self.query, self.after or Cursor()
        is_counting = self.after is None and self._has_few_sites()
        is_counting = is_counting and (not query.filters or self._rows_on_map() <= MOST_READ)
        found: list[Found] = []
        matched = 0
        for candidates in [self._in_sites(after), *([self._on_map(after)] if query.filters else [])]:
            for read, (cursor, address) in enumerate(candidates, 1):
                if address and self._passes(address):
                    matched += 1
                    if query.offset < matched <= query.offset + query.limit + 1:
                        found.append(Found(address, cursor))
                if not is_counting and len(found) > query.limit:
                    return self._page_of(found, None)
                if not is_counting and read >= MOST_READ:
                    if matched < query.offset:
                        reason = f"lies past the {MOST_READ:,} items that one request reads"
                        raise Invalid("offset", f"{reason}; follow the Link header")
                    return AddressPage(found, None, cursor)
        if not query.filters and self._has_map:  # which goes straight to the page's rows
            start = (after.passed if after.source else 0) + max(query.offset - matched, 0)
            rows = addresses.geocoder().addresses(AddressFilter(), query.limit + 1 - len(found), offset=start)
            numbered = enumerate(map(addresses.from_match, rows.addresses), start + 1)
            found += [Found(address, Cursor(1, "", count)) for count, address in numbered]
            matched += rows.total
        return self._page_of(found, matched if is_counting else None)

    def _in_order(self, candidates: Sequence[GeographicAddress]) -> AddressPage:
        query = self.query
        distances: dict[str, float | None] = dict.fromkeys(each.id for each in candidates)
        if query.where:
            placed = [
                Record(each.id, {}, each.location.geojson if each.location else None) for each in candidates
            ]
            distances = {record.id: distance_m for record, distance_m in query.where.measure(placed)}
        kept = [
            each for each in candidates if each.id in distances and self._passes(each, distances[each.id])
        ]
        kept.sort(key=lambda each: distances[each.id] or 0)
        if query.sort:
            by_id = {each.id: each for each in kept}
            documents = [self._searchable(each, distances[each.id]) for each in kept]
            kept = [by_id[document["id"]] for document in ordered(documents, query.sort)]
        start = query.offset + (self.after.passed if self.after else 0)
        numbered = enumerate(kept[start : start + query.limit + 1], start + 1)
        found = [Found(each, Cursor(passed=count), distances[each.id]) for count, each in numbered]
        return self._page_of(found, len(kept))

    def _page_of(self, found: list[Found], total: int | None) -> AddressPage:
        shown = found[: self.query.limit]
        return AddressPage(shown, total, shown[-1].cursor if shown and len(found) > len(shown) else None)

    def _every_candidate(self) -> list[GeographicAddress]:
        where = self.query.where
        field = "sort" if where is None else "bbox" if isinstance(where, Box) else "radius"
        too_many = Invalid(field, f"would have to read more than {MOST_READ:,} items; narrow the search")
        if self._has_few_sites():
            in_sites = [address for _, address in self._in_sites(Cursor()) if address]
        elif where and len(nearby := where.candidates(SITES)) <= MOST_READ:
            in_sites = [each for site in _sites(sorted(nearby)) for each in sites.addresses_of(site)]
        else:
            raise too_many
        if where and self._has_map:
            doors = _doors_round(where)
            if len(doors) <= MOST_READ:
                return in_sites + doors
        if self._rows_on_map() > MOST_READ:
            raise too_many
        on_map = [address for _, address in self._on_map(Cursor()) if address]
        return in_sites + [each for each in on_map if not where or "streetNr" in each.attributes]

    def _has_few_sites(self) -> bool:
        return index.whole_list(SITES.list_name(), None, MOST_READ) is not None

    def _in_sites(self, after: Cursor) -> _Candidates:
        if after.source:
            return
        just_before = f"{int(after.site.partition('#')[0]) - 1:017}" if after.site else None
        places = (pair for pair, _ in groupby(index.walk(SITES.list_name(), just_before)))
        for batch in batched((pair for pair in places if pair[0] >= after.site), _SITES_AT_ONCE):
            listed = {place for place, _ in batch}
            for site in _sites([key for _, key in batch]):
                if (place := f"{site.position_in_lists}#{site.id}") in listed:
                    numbered = enumerate(sites.addresses_of(site) or [None], 1)
                    pairs = ((Cursor(0, place, count), address) for count, address in numbered)
                    yield from (pair for pair in pairs if pair[0] > after)

    def _on_map(self, after: Cursor) -> _Candidates:
        for source, (wanted, own) in islice(enumerate(self._map_queries, 1), max(after.source - 1, 0), None):
            count, following = after.passed if source == after.source else 0, None
            while True:
                rows = addresses.geocoder().addresses(
                    wanted, _ROWS_AT_ONCE, cursor=following, offset=0 if following else count
                )
                for address in map(addresses.from_match, rows.addresses):
                    count += 1
                    is_own = own is None or own.holds(_with_other_forms(address.attributes))
                    yield Cursor(source, "", count), address if is_own else None
                if not (following := rows.cursor):
                    break

    def _rows_on_map(self) -> int:
        return sum(addresses.geocoder().addresses(each.wanted, 0).total for each in self._map_queries)

    @cached_property
    def _map_queries(self) -> list[_MapQuery]:
        """One query for each value of the narrowest filter that the map has an index for."""
        if not self._has_map:
            return []
        given = [(name, values) for name in _INDEXED if (values := self._values_for(name))]
        if not given:
            return [_MapQuery(AddressFilter(), None)]
        (name, values), *others = given
        shared = {_INDEXED[other]: texts[0] for other, texts in others if len(texts) == 1}
        return [
            _MapQuery(AddressFilter(**shared, **{_INDEXED[name]: value}), Filter((name,), "eq", (value,)))
            for value in values
        ]

    @cached_property
    def _filters(self) -> list[Filter]:
        return [
            replace(each, values=tuple(dict.fromkeys(map(normal, each.values))))
            if (normal := _NORMAL_FORMS.get(".".join(each.path)))
            else each
            for each in self.query.filters
        ]

    def _values_for(self, name: str) -> Sequence[str]:
        return next((f.values for f in self._filters if (f.path, f.operator) == ((name,), "eq")), ())

    def _passes(self, address: GeographicAddress, distance_m: float | None = None) -> bool:
        document = self._searchable(address, distance_m) if self._filters else {}
        return all(each.holds(document) for each in self._filters)

    def _searchable(self, address: GeographicAddress, distance_m: float | None) -> Json:
        paths = (*(each.path for each in self._filters), *(path for path, _ in self.query.sort))
        if any(path[0] == SUB_ADDRESSES for path in paths):
            address = addresses.with_sub_addresses(address)
        return _with_other_forms(self.document_of(address)) | {"distance": distance_m}


def _with_other_forms(address: Json) -> Json:
    """Adds normal forms, so that `streetNr=4A` finds number 4 with suffix A, and `country=Malta` finds MT."""
    forms = {name: normal(address[name]) for name, normal in _NORMAL_FORMS.items() if name in address}
    numbers = [address.get("streetNr"), addresses.house_number(address) or None]
    return address | forms | {"streetNr": numbers}


def _sites(keys: Sequence[str]) -> Iterator[Record]:
    for batch in batched(keys, _SITES_AT_ONCE):
        yield from (packed.unpack().value for packed in items.get_packed(SITES.kind, batch))


def _doors_round(where: Box | Near) -> list[GeographicAddress]:
    """Returns the map's doors in a circle that widens by steps, until it holds more than MOST_READ."""
    circle = where if isinstance(where, Near) else _circle_round(where)
    radius_m = float(_FIRST_RADIUS_M)
    while True:
        radius_m = min(radius_m, circle.radius_m + 1)
        doors = addresses.geocoder().doors_near(circle.centre, radius_m, MOST_READ + 1)
        if len(doors) > MOST_READ or radius_m > circle.radius_m:
            return list(map(addresses.from_match, doors))
        radius_m *= 3


def _circle_round(box: Box) -> Near:
    from chalicelib.geo.measure import distance_m

    width = box.east - box.west + (360 if box.east < box.west else 0)
    centre = Position((box.west + width / 2 + 180) % 360 - 180, (box.south + box.north) / 2)
    radius_m = max(distance_m(centre, Position(box.west, lat)) for lat in (box.south, box.north))
    return Near(centre, radius_m if width <= 180 else _ROUND_THE_EARTH_M)
