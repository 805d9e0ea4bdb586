"""Maps the records of one DATEX II situation to reports."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import tzinfo

from lxml.etree import _Element

from chalicelib.traffic.feeds import mapping, timing
from chalicelib.traffic.feeds.context import RECORD_FAULTS, reason_of
from chalicelib.traffic.feeds.datex import locations, wording
from chalicelib.traffic.feeds.datex.effects import impact_of
from chalicelib.traffic.feeds.datex.part import Part, name_of, type_of
from chalicelib.traffic.feeds.datex.periods import is_withdrawn, validity_of
from chalicelib.traffic.feeds.direction import NO_BEARING
from chalicelib.traffic.feeds.record_effects import against_closure
from chalicelib.traffic.feeds.records import Reported, Skipped
from chalicelib.traffic.model import Effect, Report

# What lies inside these describes something else than the record, or is read apart.
_NOT_OPENED = {
    *locations.NAMES,
    "alternativeRoute",
    "cause",
    "forVehiclesWithCharacteristicsOf",
    "generalPublicComment",
    "groupOfVehiclesInvolved",
    "maintenanceVehicles",
    "nonGeneralPublicComment",
    "obstructingVehicle",
    "source",
    "vehicleInvolved",
}
_REHEARSALS = {"test", "securityExercise", "technicalExercise"}


def records_in(situation: _Element) -> list[_Element]:
    return [child for child in situation if name_of(child.tag) == "situationRecord"]


def read_situation(situation: _Element, zone: tzinfo) -> Iterator[Reported | Skipped]:
    members = Part(situation)
    if not (records := members.all("situationRecord")):
        yield Skipped(situation.get("id", ""), "the situation has no situationRecord")
    severity = members.text("overallSeverity")
    headers = members.all("headerInformation")
    is_real = not headers or Part(headers[0]).text("informationStatus") not in _REHEARSALS
    delays: set[object] = set()
    for record in records:
        found = read_record(record, zone, severity, is_real)
        if isinstance(found, Reported) and (report := found.report).delay_s:
            # The records of a situation often each repeat its delay, which is lost only once.
            delay = report.delay_s, report.shape, report.bearing, report.validity, report.vehicles
            if delay in delays:
                found = found._replace(report=replace(report, effect=Effect.NONE, delay_s=None, vehicles=()))
            delays.add(delay)
        yield found


def read_reference(element_reference: _Element) -> Iterator[Skipped]:
    """Yields the record that an element reference ends, as version 3 does outside the payload."""
    members = Part(element_reference)
    if members.text("managementStatus") in ("closed", "cancelled", "suspended"):
        for reference in [*members.all("reference"), *members.all("versionedReference")][:1]:
            yield Skipped(reference.get("id", ""), mapping.WITHDRAWN)


def read_record(
    record: _Element, zone: tzinfo, overall_severity: str = "", is_real: bool = True
) -> Reported | Skipped:
    try:
        return _reported(record, zone, overall_severity, is_real)
    except RECORD_FAULTS as error:
        return Skipped(record.get("id", ""), reason_of(error))


def _reported(record: _Element, zone: tzinfo, overall_severity: str, is_real: bool) -> Reported:
    facts = Part(_opened(record))
    warnings: list[str] = []
    if is_real and not is_withdrawn(facts):
        location, validity = locations.read(facts), validity_of(facts, zone, warnings)
    else:
        with mapping.locating(is_withdrawn=True):
            location, validity = locations.read(facts), timing.NEVER
            locations.draw(location.places)
    kind = wording.kind_of(type_of(record), facts)
    impact = impact_of(kind.category, facts, location, validity, warnings)
    shape, between_ends = locations.draw(impact.places)
    shape, forward_only, bearing = locations.directed(shape, location, facts, warnings)
    description = wording.description_of(facts, kind)
    if impact.effect is Effect.CLOSED and not impact.vehicles:
        warnings += against_closure(description)
        if shape.points and not shape.lines and bearing is None and locations.is_one_way(location, facts):
            warnings.append(NO_BEARING)
    report = Report(
        shape=shape,
        category=kind.category,
        effect=impact.effect,
        speed_kmh=impact.speed_kmh,
        forward_only=forward_only,
        vehicles=impact.vehicles,
        severity=wording.severity_of(facts.text("severity"), overall_severity),
        description=description,
        validity=validity,
        delay_s=impact.delay_s,
        bearing=bearing,
    )
    return Reported(record.get("id", ""), report, between_ends, tuple(dict.fromkeys(warnings)))


def _opened(record: _Element) -> list[_Element]:
    elements: list[_Element] = []
    for child in record:
        if len(child) and name_of(child.tag) not in _NOT_OPENED:
            elements += child.iter()
        else:
            elements.append(child)
    return elements
