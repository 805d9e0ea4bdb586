"""Runs each step that follows a thing's new position. A step may be repeated, and fails alone."""

from collections.abc import Callable

from chalicelib.fleet.things import PositionReport
from chalicelib.messaging.messages import PositionReported
from chalicelib.navigation import tracking
from chalicelib.observability import logger
from chalicelib.traffic.speeds import probes
from chalicelib.traffic.speeds.passages import TimedPosition
from chalicelib.workers import geofences


def _teach_speeds(report: PositionReport) -> None:
    if report.is_probe:
        seen = report.fix
        probes.observe(report.thing.key, TimedPosition(seen.position, seen.time), seen.accuracy_m)


_STEPS: list[Callable[[PositionReport], None]] = [
    geofences.follow_report,
    _teach_speeds,
    tracking.follow_report,
]


def follow_report(message: PositionReported) -> None:
    report, failures = PositionReport.from_json(message.report_json), []
    for step in _STEPS:
        try:
            step(report)
        except Exception as error:
            logger.exception("Cannot follow a report", step=step.__module__)
            failures.append(error)
    if failures:
        raise failures[0]
