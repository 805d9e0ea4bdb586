"""Where all the sites are, from the index alone. A warm function keeps it until a site is written."""

from functools import lru_cache
from typing import NamedTuple

from shapely.geometry.base import BaseGeometry

from chalicelib.places.sites import SITES
from chalicelib.store import index, revisions, spatial
from chalicelib.store.spatial import Boxes

MOST_SITES = 20_000  # that one request reads the index entries of


class Overview(NamedTuple):
    """The bounding boxes of the placed sites, and the ids of the others."""

    placed: Boxes
    unplaced_ids: list[str]  # oldest first


def current() -> tuple[str, Overview | None]:
    """Returns the sites' revision, with an overview that is no older, or None if there are too many sites."""
    (revision,) = revisions.read(SITES.name)
    return revision, _as_of(revision) if revision else _read()


def placed_near(area: BaseGeometry) -> Boxes | None:
    """Returns the boxes of the sites in and round an area, or None if even those are too many."""
    return spatial.boxes_near(SITES.layer, area, MOST_SITES)


@lru_cache(maxsize=1)
def _as_of(revision: str) -> Overview | None:
    return _read()


def _read() -> Overview | None:
    listed = index.whole_list(SITES.list_name(), None, MOST_SITES)
    if listed is None or (placed := spatial.boxes(SITES.layer, MOST_SITES)) is None:
        return None
    known = set(placed.ids)
    unplaced = sorted((hit.sort, hit.key) for hit in listed if hit.key not in known)
    return Overview(placed, list(dict.fromkeys(key for _, key in unplaced)))
