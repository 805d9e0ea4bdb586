"""`waypost speeds`: teaching a server how fast traffic really moves."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from statistics import median
from typing import Any

import click

from chalicelib.bulk.readers.dates import DateOrder
from chalicelib.client import remote
from chalicelib.client.remote import Remote
from chalicelib.client.terminal import printable, say
from chalicelib.errors import WaypostError

_SPEEDS = "/traffic/v1/speeds"
_TRIPS_AT_ONCE, _POINTS_AT_ONCE, _OVERLAP = 500, 600, 3
_MOST_NAMED = 10
_FILE = click.Path(exists=True, dir_okay=False, path_type=Path)
_dates_option = click.option(
    "--dates", "order", type=click.Choice([each.value for each in DateOrder]),
    callback=lambda _context, _option, value: value and DateOrder(value),
    help="How to read a date such as 01/02/2026, if the file does not show it.",
)  # fmt: skip


@click.group("speeds")
def speeds_group() -> None:
    """Teach and check typical speeds."""


@speeds_group.command()
@click.argument("files", metavar="FILE...", nargs=-1, required=True, type=_FILE)
@_dates_option
@remote.options
def learn(files: Sequence[Path], order: DateOrder | None, url: str, key: str | None) -> None:
    """Learn from finished trips, or from GPX tracks.

    Trips are CSV, with the columns start, from_lat, from_lon, to_lat, to_lon and seconds. The key needs the
    scope probe. When this returns, the server plans by what it has learnt.
    """
    from chalicelib.bulk.readers import speed_files

    server, learnt = Remote(url, key), 0
    for path, (trips, tracks) in [(path, speed_files.read(path, order)) for path in files]:
        if tracks:
            count = _learn_tracks(server, tracks, path)
            click.echo(f"{path}: learnt from {count:,} passages of roads")
        else:
            count = len(list(_sent(server, "trips", trips, path)))
            click.echo(f"{path}: learnt from {count:,} of {len(trips):,} trips")
        learnt += count
    if not learnt:
        raise WaypostError("Nothing was learnt, for the reasons above")


@speeds_group.command()
@click.argument("path", metavar="FILE", type=_FILE)
@_dates_option
@remote.options
def check(path: Path, order: DateOrder | None, url: str, key: str | None) -> None:
    """Print the error of the estimates on finished trips."""
    from chalicelib.bulk.readers import speed_files

    if not (trips := speed_files.read(path, order).trips):
        raise WaypostError(f"{path} has tracks; this needs finished trips, as CSV")
    sent = _sent(Remote(url, key), "estimates", trips, path)
    if not (ratios := [seconds / float(trip["seconds"]) for trip, seconds in sent]):
        raise WaypostError("No trip could be checked, for the reasons above")
    click.echo(f"Trips: {len(ratios):,} of {len(trips):,}")
    click.echo(f"Median error: {median(abs(each - 1) for each in ratios):.1%}")
    click.echo(f"Median estimate over actual: {median(ratios):.2f}")


@speeds_group.command()
@remote.options
def forget(url: str, key: str | None) -> None:
    """Forget all typical speeds. Needs an admin key."""
    Remote(url, key).send("DELETE", _SPEEDS).checked()
    say("The server plans by the map's own speeds again")


def _learn_tracks(server: Remote, tracks: Sequence[Sequence[dict[str, Any]]], path: Path) -> int:
    """Sends the tracks, and returns how many passages of roads they gave. It prints the skipped points."""
    count, reasons = 0, {}
    for number, track in enumerate(tracks, 1):
        for first in range(0, len(track), _POINTS_AT_ONCE - _OVERLAP):
            points = track[first : first + _POINTS_AT_ONCE]
            answer = server.send("POST", f"{_SPEEDS}/tracks", {"points": points}).checked().json
            count += answer["roads"]
            for each in answer.get("skipped", ()):
                reasons[f"track {number}: the point at {points[each['index']]['time']}"] = each["reason"]
    for point, reason in list(reasons.items())[:_MOST_NAMED]:
        say(printable(f"{path}, {point} {reason}"))
    if len(reasons) > _MOST_NAMED:
        say(f"{path}: {len(reasons) - _MOST_NAMED:,} more points were skipped")
    if not count and not reasons:
        say(f"{path}: no track kept moving on the server's map, with points at most three minutes apart")
    return count


def _sent(
    server: Remote, name: str, trips: Sequence[dict[str, Any]], path: Path
) -> Iterator[tuple[Any, Any]]:
    """Each trip that the server could use, with its estimate if it gave one. The others are named."""
    first = skipped = 0
    while batch := trips[first : first + _TRIPS_AT_ONCE]:
        answer = server.send("POST", f"{_SPEEDS}/{name}", {"trips": batch}).checked().json
        reasons = {each["index"]: each["reason"] for each in answer["skipped"]}
        for number, trip in enumerate(batch[: answer["read"]]):
            if number not in reasons:
                yield trip, answer["seconds"][number] if "seconds" in answer else None
            elif (skipped := skipped + 1) <= _MOST_NAMED:
                say(printable(f"{path}, row {trip['row']}: {reasons[number]}"))
        first += answer["read"]
    if skipped > _MOST_NAMED:
        say(f"{path}: {skipped - _MOST_NAMED:,} more rows were skipped")
