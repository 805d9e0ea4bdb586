"""Finds sites by the start of their names, whatever the case and accents."""

from functools import lru_cache
from itertools import islice, takewhile
from typing import NamedTuple

from chalicelib import settings
from chalicelib.geo.shape import Shape
from chalicelib.maps.geocoder.spelling import key_of
from chalicelib.places.records import BY_NAME, name_key
from chalicelib.places.sites import SITES
from chalicelib.store import index, items

_MOST_REMEMBERED = 1_000
_SPARE = 10  # for sites that turn out to have no position


class NamedSite(NamedTuple):
    id: str
    name: str
    shape: Shape
    is_whole: bool  # the text is all of its name


def sites_named(text: str, limit: int, *, is_prefix: bool) -> list[NamedSite]:
    """Returns the placed sites whose name is the text, or starts with it. Whole names come first."""
    if not (key := name_key(text)) or not (oldest := index.page(SITES.list_name(), None, 1)[0]):
        return []
    most = limit + _SPARE
    following = islice(index.walk(f"{SITES.name}#{BY_NAME}", key, most), most)
    ids = [site_id for _, site_id in takewhile(lambda place: place[0].startswith(key), following)]
    ids += _unlisted(text, key, oldest[0])[:most]
    found = []
    for item in items.get_many(SITES.kind, list(dict.fromkeys(ids))):
        shape, name = item.value.shape, item.value.attributes.get("name")
        if shape and isinstance(name, str) and name_key(name).startswith(key):
            found.append(NamedSite(item.key, name, shape, key_of(name) == key_of(text)))
    found.sort(key=lambda site: (not site.is_whole, site.name, site.id))
    return [site for site in found if site.is_whole or is_prefix][:limit]


def _unlisted(text: str, key: str, oldest_id: str) -> list[str]:
    """Returns matching sites that were last written in format 1, which has no list by name."""
    remembered = _oldest_names(settings.index_table_name(), oldest_id)
    ids = [site_id for name, site_id in remembered if name.startswith(key)]
    if len(remembered) == _MOST_REMEMBERED:
        name = " ".join(text.split())
        lists = {SITES.list_name("name", each) for each in (name, name.title(), name.upper())}
        ids = [site_id for each in sorted(lists) for site_id in index.page(each, None, _SPARE)[0]] + ids
    return ids


@lru_cache(maxsize=2)
def _oldest_names(table: str, oldest_id: str) -> list[tuple[str, str]]:
    """Returns the oldest sites' name keys and ids. The arguments only tell one store from another."""
    ids, _ = index.page(SITES.list_name(), None, _MOST_REMEMBERED)
    names = {item.key: item.value.attributes.get("name") for item in items.get_many(SITES.kind, ids)}
    return sorted((name_key(names.get(site_id)), site_id) for site_id in ids)
