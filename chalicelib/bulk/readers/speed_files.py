"""Reading finished trips from CSV, and timed tracks from GPX."""

import csv
import io
import re
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from chalicelib import parsing, times
from chalicelib.bulk.readers import dates
from chalicelib.bulk.readers.decoding import decode
from chalicelib.bulk.rows import HEADER_WITHIN_ROWS
from chalicelib.documents import gpx
from chalicelib.errors import Invalid, WaypostError
from chalicelib.traffic.speeds.passages import TimedPosition, thinned
from chalicelib.values import Fields

COLUMNS = ("start", "from_lat", "from_lon", "to_lat", "to_lon", "seconds")

_SPELLINGS = {"latitude": "lat", "longitude": "lon", "lng": "lon", "long": "lon"}
_DECIMAL_COMMA = re.compile(r"[+-]?\d+,\d+")


class Content(NamedTuple):
    """A file's trips or tracks, as the API takes them. One of the two is empty."""

    trips: list[dict[str, Any]]
    tracks: list[list[dict[str, Any]]]


def read(path: Path, order: dates.DateOrder | None = None) -> Content:
    data = path.read_bytes()
    try:
        text = decode(data, None)[0]
        is_xml = text.lstrip().startswith("<")
        return Content([], _tracks(text)) if is_xml else Content(_with_iso_starts(_trips(text), order), [])
    except (WaypostError, csv.Error) as error:
        raise WaypostError(f"{path}: {error}") from None


def _trips(text: str) -> list[dict[str, Any]]:
    if not text.strip():
        raise WaypostError("is empty")
    most_found: set[str] = set()
    for separator in ",;\t|":
        rows = enumerate(
            csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True), 1
        )
        for _, cells in islice(rows, HEADER_WITHIN_ROWS):
            names = list(map(_name, cells))
            most_found = max(most_found, set(names) & set(COLUMNS), key=len)
            if set(COLUMNS) <= set(names):
                if trips := [_trip(number, names, row) for number, row in rows if "".join(row).strip()]:
                    return trips
                raise WaypostError("has no trips under its header")
    raise WaypostError(f"lacks the columns {', '.join(each for each in COLUMNS if each not in most_found)}")


def _with_iso_starts(trips: list[dict[str, Any]], order: dates.DateOrder | None) -> list[dict[str, Any]]:
    starts = dates.in_iso({trip["row"]: trip.get("start", "") for trip in trips}, order)
    return [trip | {"start": starts[trip["row"]]} for trip in trips]


def _name(heading: str) -> str:
    return "_".join(_SPELLINGS.get(word, word) for word in re.findall(r"[^\W_]+", heading.casefold()))


def _trip(number: int, names: list[str], cells: list[str]) -> dict[str, Any]:
    given = {name: cell.strip() for name, cell in zip(names, cells, strict=False) if name in COLUMNS}
    numbers = {name: cell.replace(",", ".") for name, cell in given.items() if _DECIMAL_COMMA.fullmatch(cell)}
    # The coordinates show the decimal mark, so the other mark can only separate thousands.
    grouping = "[.\\s'’]" if numbers.keys() - {"seconds"} else "[,\\s'’]"
    if re.fullmatch(rf"[1-9]\d{{0,2}}({grouping}\d{{3}})+([.,]\d+)?", given.get("seconds", "")):
        numbers["seconds"] = re.sub(grouping, "", given["seconds"]).replace(",", ".")
    return given | numbers | {"row": number}


def _tracks(text: str) -> list[list[dict[str, Any]]]:
    root = Fields(parsing.parse_xml(text))
    found = []
    for points in gpx.track_points(Fields(root.members.get("gpx", {}), "gpx")):
        timed = [
            TimedPosition(gpx.read_position(each), times.read_time(each.text("time"), each.name("time")))
            for each in points
            if each.has("time")
        ]
        if kept := thinned(timed):
            found.append([{"lon": lon, "lat": lat, "time": times.write_time(at)} for (lon, lat), at in kept])
    if not found:
        raise Invalid("gpx", "has no track whose points have times")
    return found
