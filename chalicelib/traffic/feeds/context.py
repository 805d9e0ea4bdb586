"""The contract between the streaming of a feed and the reader of its format.

DATEX II apart, a format's module offers `record(tree, context) -> Reported`. `tree` is one record as plain
dicts: a JSON object, or `parsing.tree_of` of the record's element. A WaypostError skips that record, with its
message as the reason. The reader gives the id as the feed has it, or "" for none; `reading` makes it fit and
unique.
"""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from datetime import UTC, tzinfo
from functools import lru_cache
from importlib import import_module
from pathlib import Path
from traceback import walk_tb
from typing import Any

from chalicelib.errors import WaypostError
from chalicelib.traffic.feeds.records import Reported, Skipped
from chalicelib.values import TEXT

# Even a record that a reader did not foresee must not cost the agency's other events.
RECORD_FAULTS = (WaypostError, ArithmeticError, AttributeError, LookupError, TypeError, ValueError)
UNFORESEEN = "the record has a form that its reader does not expect"

TPEG_MESSAGES = ("road_traffic_message", "rtMessage")

_MODULES = {"wzdx": "wzdx", "open511": "open511", "cifs": "cifs", "tpegml": "tpegml", "geojson": "own"}
_SNAKE_CASE = ("wzdx", "open511", "cifs")
_GEOMETRIES = ("geometry", "geography", "coordinates")
_WORD_START = re.compile(r"(?<=[a-z0-9])(?=[A-Z])")
_ID_NAMES = ("id", "@id", "message_id", "road_event_id", "incident_id", "uuid", "url")


@dataclass(frozen=True, slots=True)
class Context:
    """What a record's reader knows of the file and its source."""

    zone: tzinfo = UTC  # of times that name none
    # What precedes the record: the other members of the JSON root, such as feed_info.
    header: dict[str, Any] = field(default_factory=dict)
    last_format: str = ""  # of the source's last file, which tells what an empty list is a list of


def read_record(format_name: str, tree: object, context: Context) -> Reported | Skipped:
    """Reads one record with its format's reader. A fault skips that record alone."""
    if not isinstance(tree, dict):
        return Skipped("", "the record is not an object with fields")
    module = import_module(f"{__package__}.{_MODULES[format_name]}")
    record: Callable[[dict[str, Any], Context], Reported] = module.record
    try:
        if format_name in _SNAKE_CASE:
            _add_snake_case(tree)
        return record(tree, context)
    except RECORD_FAULTS as error:
        return Skipped(_id_in([tree, tree.get("properties")]), reason_of(error))


def reason_of(error: Exception) -> str:
    """The reason to give for skipping a record.

    For an unforeseen fault, which is logged, it says where in our code and quotes nothing of the feed.
    """
    if isinstance(error, WaypostError):
        return str(error)
    *_, (frame, line) = walk_tb(error.__traceback__)
    return f"{UNFORESEEN}: {type(error).__name__} at {Path(frame.f_code.co_filename).name}:{line}"


@lru_cache(maxsize=1_024)
def snake_case(name: str) -> str:
    """The name in snake case: coreDetails and CoreDetails become core_details."""
    return _WORD_START.sub("_", name).lower()


def _add_snake_case(tree: dict[str, Any]) -> None:
    """Gives each camelCase member its name in the standard too. Many serialisers rename them unasked."""
    for name, member in list(tree.items()):
        if (standard := snake_case(name)) != name.lower():
            tree.setdefault(standard, member)
        if isinstance(member, dict | list) and not standard.endswith(_GEOMETRIES):
            for each in member if isinstance(member, list) else [member]:
                if isinstance(each, dict):
                    _add_snake_case(each)


def _id_in(trees: Iterable[object]) -> str:
    for tree in trees:
        members = {name.casefold(): value for name, value in tree.items()} if isinstance(tree, dict) else {}
        for found in map(members.get, _ID_NAMES):
            value = found.get(TEXT) if isinstance(found, dict) else found
            if isinstance(value, str | int | float) and str(value).strip():
                return str(value)
    return ""
