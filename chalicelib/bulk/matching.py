"""Which resource a row without an id stands for.

A row and a resource are paired only when nothing else could be meant. For a resource from this same list,
which its id tells, one agreeing mark (code, name, geometry, address) is enough. Another list's resource needs
two, and the row clashes with it if it would replace any of its values.
"""

import hashlib
import json
import math
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Container, Hashable, Iterable
from dataclasses import dataclass, field
from enum import Enum, auto
from itertools import count

from chalicelib.bulk.columns import ColumnPath
from chalicelib.bulk.documents import Item, without_geometry
from chalicelib.bulk.entries import Entry, split
from chalicelib.bulk.geometry import centre_of, is_same
from chalicelib.bulk.resource_types import ADDRESS, Json, ResourceType
from chalicelib.documents.tmf.attributes import without

type Marks = dict[str, Hashable]
# For some labels, their rows as release 0.1.0 read them, and the attributes that it let them govern.
type EarlierReading = Callable[[Collection[str]], tuple[list[Entry], set[ColumnPath]]]

_SURE = ("values", "code name", "code geometry", "code address", "name geometry", "name address")
_LIKELY = ("name geometry", "code", "name", "geometry", "address")
_MADE_ID = re.compile(r"([0-9a-f]{6})-[0-9a-f]{12}(?:-\d+)?")
_COPY_MARKS = re.compile(
    r"(?i)^copy of |(?:[ _-]+(?:copy(?: \d+)?|edited|updated|new|final|v\d+)| ?\(\d+\))+$"
)
_MOST_NAMED = 3
_NEAR_DEGREES = 0.001  # about 100 m
_FEWEST_NAMESAKES = 3


class OnClash(Enum):
    """What to do with a row that would overwrite what may be a different resource."""

    REFUSE = auto()
    OVERWRITE = auto()
    KEEP_BOTH = auto()


@dataclass(slots=True)
class Matches:
    """The result of matching, by each entry's label."""

    items: dict[str, Item] = field(default_factory=dict)
    likely: dict[str, str] = field(default_factory=dict)  # the only marks that agree
    doubts: dict[str, list[str]] = field(default_factory=dict)  # the ids of the resources that it may be
    new_ids: dict[str, str] = field(default_factory=dict)
    clashes: dict[str, Item] = field(default_factory=dict)  # resources that may be different things


def digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()


def match(
    entries: Collection[Entry],
    items: Collection[Item],
    governed: Container[ColumnPath],
    kind: ResourceType,
    *,
    file_name: str,
    taken_ids: Container[str],
    unread_names: Container[str],
    vague_name: str | None = None,
    on_clash: OnClash = OnClash.REFUSE,
    read_earlier: EarlierReading | None = None,
) -> Matches:
    """Pairs rows that have no id with stored resources.

    `unread_names` are those of faulty rows, whose resources must not be taken for another row's. `vague_name`
    is a name that this list may have had, and others too: standard input's, or its workbook's.
    """
    by_id, by_label = {item.id: item for item in items}, {entry.label: entry for entry in entries}
    pairing = _pairing(entries, items, governed, kind)
    same = pairing.run(_SURE[:1], lambda _: True)
    if read_earlier and pairing.rows and (left := [by_id[each] for each in pairing.items if _source(each)]):
        earlier, earlier_governed = read_earlier(pairing.rows)
        for pair in _pairing(earlier, left, earlier_governed, kind).run(_SURE[:1], lambda _: True):
            del pairing.rows[pair[0]], pairing.items[pair[1]]
            same.append(pair)
    pairing.items = {i: marks for i, marks in pairing.items.items() if marks["name"] not in unread_names}

    own_source, vague_source = digest(file_name)[:6], digest(vague_name)[:6]
    unchanged = Counter(_source(item_id) for _, item_id, _ in same)
    related, sizes = unchanged + pairing.related(), Counter(_source(item.id) for item in items)
    by_name = {own_source, digest(_COPY_MARKS.sub("", file_name))[:6]} - {vague_source}
    # An edited copy has most of its rows in common with the original.
    copied = {s for s in unchanged.keys() | by_name if 2 * related[s] >= min(len(entries), sizes[s])}
    possible = (copied - {None}) | by_name | {vague_source}

    def is_ours(item_id: str) -> bool:
        return _source(item_id) in possible

    def is_open(item_id: str) -> bool:
        return on_clash is not OnClash.KEEP_BOTH or _source(item_id) in copied | by_name

    sure = pairing.run(_SURE[1:], lambda item_id: is_ours(item_id) and is_open(item_id))
    sure += pairing.run(_SURE[1:], is_open)
    possible |= {_source(item_id) for _, item_id, _ in sure if 2 * related[_source(item_id)] > len(entries)}
    possible -= {None}
    likely = pairing.run(_LIKELY, lambda each: is_ours(each) and is_open(each), codes_may_differ=_LIKELY[0])
    if on_clash is not OnClash.KEEP_BOTH:
        likely += pairing.namesakes()
    matches = Matches(
        {label: by_id[item_id] for label, item_id, _ in same},
        {label: names for label, _, names in likely},
        pairing.doubts(_LIKELY, lambda each: is_ours(each) and is_open(each))
        | pairing.doubts(_SURE, is_open),
    )
    for label, item_id, names in sure + likely:
        item, is_sure = by_id[item_id], label not in matches.likely
        is_edit = _source(item_id) in copied or (
            is_sure and ("code" in names or not differences(by_label[label], item, governed, kind))
        )
        if is_edit or on_clash is OnClash.OVERWRITE:
            matches.items[label] = item
        elif on_clash is OnClash.KEEP_BOTH:
            pairing.rows[label] = {}
        else:
            matches.clashes[label] = item
    for label in pairing.rows.keys() - matches.doubts.keys():
        matches.new_ids[label] = _new_id(by_label[label], own_source, taken_ids)
    return matches


def id_clashes(
    pairs: Collection[tuple[Entry, Item]],
    governed: Container[ColumnPath],
    kind: ResourceType,
    read_earlier: EarlierReading,
) -> dict[str, Item]:
    """The rows that share only an id with their resource, as when two lists both count from 1.

    There are none if most rows fit theirs, which shows that the ids are this list's.
    """
    clashes = {entry.label: item for entry, item in pairs if _is_another(entry, item, governed, kind)}
    earlier, earlier_governed = read_earlier(clashes)
    for entry in earlier:
        if _pairing([entry], [clashes[entry.label]], earlier_governed, kind).run(_SURE[:1], lambda _: True):
            del clashes[entry.label]
    return clashes if 2 * len(clashes) >= len(pairs) else {}


def differences(entry: Entry, item: Item, governed: Container[ColumnPath], kind: ResourceType) -> list[str]:
    """The item's values that the row would replace or remove, in words."""
    old, new = (_flat(_values(document, governed, kind)) for document in (item.document, entry.document))
    found = [
        f"{name} {str(value)[:40]!r}, not {str(new.get(name, ''))[:40]!r}"
        for name, value in old.items()
        if name_mark(value) != name_mark(new.get(name))
    ]
    if (
        item.geometry
        and entry.sets_geometry
        and not (entry.geometry and is_same(entry.geometry, item.geometry))
    ):
        found.append("another position")
    return found


def _is_another(entry: Entry, item: Item, governed: Container[ColumnPath], kind: ResourceType) -> bool:
    """Whether it is elsewhere, and also has another name or, with no names to go by, other values."""
    row, stored = (_marks(each.document, each.geometry, governed, kind) for each in (entry, item))
    agree = {name: row[name] == stored[name] for name in row if row[name] and stored[name]}
    if agree["values"] or any(agree.get(name) for name in ("code", "name", "geometry")):
        return False
    if "geometry" not in agree:
        places = entry.document.get(ADDRESS), item.document.get(ADDRESS)
        if agree.get("address") or (places[0] and places[0] == places[1]):
            return False
        if not ((entry.geometry or places[0]) and (item.geometry or places[1])):
            return False
    return "name" in agree or len(differences(entry, item, governed, kind)) > 1


def _new_id(entry: Entry, source: str, taken_ids: Container[str]) -> str:
    made = f"{source}-{digest(entry.document)[:12]}"
    spellings = (f"{made}-{number}" if number > 1 else made for number in count(1))
    return next(each for each in spellings if each not in taken_ids)


def _pairing(
    entries: Iterable[Entry], items: Iterable[Item], governed: Container[ColumnPath], kind: ResourceType
) -> "_Pairing":
    return _Pairing(
        {entry.label: _marks(entry.document, entry.geometry, governed, kind) for entry in entries},
        {item.id: _marks(item.document, item.geometry, governed, kind) for item in items},
    )


@dataclass(slots=True)
class _Pairing:
    """The rows and the items that have no partner yet."""

    rows: dict[str, Marks]
    items: dict[str, Marks]

    def run(
        self, stages: Iterable[str], is_open: Callable[[str], bool], codes_may_differ: str = ""
    ) -> list[tuple[str, str, str]]:
        pairs = []
        for names in stages:
            for labels, ids in self._groups(names, is_open):
                if names == "values":  # any of several equal items will do
                    found = list(zip(labels, ids, strict=False))
                elif len(labels) == len(ids) == 1:
                    found = [(labels[0], ids[0])] * (
                        names == codes_may_differ or self._fits(labels[0], ids[0])
                    )
                else:
                    continue
                for label, item_id in found:
                    del self.rows[label], self.items[item_id]
                    pairs.append((label, item_id, names))
        return pairs

    def namesakes(self) -> list[tuple[str, str, str]]:
        """Pairs with only a name in common, if they are close together or most of the rows have one."""
        groups = self._groups("name", lambda item_id: bool(_source(item_id)))
        single = [(labels[0], ids[0]) for labels, ids in groups if len(labels) == len(ids) == 1]
        counts = Counter(_source(item_id) for _, item_id in single)
        enough = max(_FEWEST_NAMESAKES, len(self.rows) // 2 + 1)
        pairs = []
        for label, item_id in single:
            a, b = self.rows[label]["geometry"], self.items[item_id]["geometry"]
            is_near = (
                isinstance(a, tuple) and isinstance(b, tuple) and math.dist(a[1:], b[1:]) < _NEAR_DEGREES
            )
            if self._fits(label, item_id) and (is_near or counts[_source(item_id)] >= enough):
                del self.rows[label], self.items[item_id]
                pairs.append((label, item_id, "name"))
        return pairs

    def related(self) -> Counter[str | None]:
        """For each list, how many of its items share a mark with some row."""
        ids = {
            each for names in _LIKELY[1:] for _, ids in self._groups(names, lambda _: True) for each in ids
        }
        return Counter(map(_source, ids))

    def doubts(self, stages: Iterable[str], is_open: Callable[[str], bool]) -> dict[str, list[str]]:
        return {
            label: fitting
            for names in stages
            for labels, ids in self._groups(names, is_open)
            for label in labels
            if (fitting := [each for each in ids[:_MOST_NAMED] if self._fits(label, each)])
        }

    def _fits(self, label: str, item_id: str) -> bool:
        codes = self.rows[label]["code"], self.items[item_id]["code"]
        return None in codes or codes[0] == codes[1]

    def _groups(self, names: str, is_open: Callable[[str], bool]) -> list[tuple[list[str], list[str]]]:
        groups: dict[Hashable, tuple[list[str], list[str]]] = defaultdict(lambda: ([], []))
        for side, members in enumerate((self.rows, self.items)):
            for name, marks in members.items():
                key = tuple(marks[each] for each in names.split())
                if None not in key and (side == 0 or is_open(name)):
                    groups[key][side].append(name)
        return [group for group in groups.values() if all(group)]


def name_mark(name: object) -> str | None:
    """A name in the form that it is compared in."""
    return None if name is None else " ".join(str(name).casefold().split()) or None


def _values(document: Json, governed: Container[ColumnPath], kind: ResourceType) -> Json:
    """The attributes that the file governs, apart from the geometry."""
    bare = kind.with_location(document, without_geometry(kind.location_in(document)))
    values = split(bare, governed, kind)[0]
    if kind.is_site and values.get("status") == "active":  # which the service fills in
        del values["status"]
    return values


def _flat(values: Json) -> Json:
    address = values.get(ADDRESS)
    return without(values, ADDRESS) | address if isinstance(address, dict) else values


def _marks(
    document: Json, geometry: Json | None, governed: Container[ColumnPath], kind: ResourceType
) -> Marks:
    place = geometry and (geometry["type"], *(round(each, 7) for each in centre_of(geometry)))
    values = _values(document, governed, kind)
    address = document.get(ADDRESS)
    parts = ("streetName", "streetNr", "postcode", "city")
    lines = [str(address.get(part, "")) for part in parts] if isinstance(address, dict) else []
    # The number may be in the street's cell, before or after it.
    street = " ".join(sorted(re.findall(r"\w+", " ".join(lines[:2]).casefold())))
    return {
        "values": digest([values, place]),
        "code": None if document.get("code") is None else str(document["code"]),
        "name": name_mark(document.get("name")),
        "geometry": place or None,
        # A street or a town alone holds many things.
        "address": name_mark("|".join([street, *lines[2:]])) if re.search(r"\d", street) else None,
    }


def _source(item_id: str) -> str | None:
    made = _MADE_ID.fullmatch(item_id)
    return made[1] if made else None
