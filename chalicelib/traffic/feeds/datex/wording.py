"""What a DATEX II record is about: its category, severity and description."""

import re
from typing import NamedTuple

from lxml.etree import _Element

from chalicelib.traffic.feeds import mapping
from chalicelib.traffic.feeds.datex.part import Part

DIVERSION = "diversion advice"


class RecordType(NamedTuple):
    category: str
    name: str  # the record's own word for it, such as brokenDownVehicle


# Each class of record, with its category and the element that says more.
_CLASSES = {
    "Accident": ("accident", "accidentType"),
    "AbnormalTraffic": ("network performance", "abnormalTrafficType"),
    "AnimalPresenceObstruction": ("obstructions", "animalPresenceType"),
    "EnvironmentalObstruction": ("obstructions", "environmentalObstructionType"),
    "GeneralObstruction": ("obstructions", "obstructionType"),
    "InfrastructureDamageObstruction": ("obstructions", "infrastructureDamageType"),
    "VehicleObstruction": ("obstructions", "vehicleObstructionType"),
    "AuthorityOperation": ("activity", "authorityOperationType"),
    "DisturbanceActivity": ("activity", "disturbanceActivityType"),
    "PublicEvent": ("activity", "publicEventType"),
    "RoadsideAssistance": ("activity", "roadsideAssistanceType"),
    "WeatherRelatedRoadConditions": ("road conditions", "weatherRelatedRoadConditionType"),
    "NonWeatherRelatedRoadConditions": ("road conditions", "nonWeatherRelatedRoadConditionType"),
    "WinterDrivingManagement": ("road conditions", "winterEquipmentManagementType"),
    "PoorEnvironmentConditions": ("weather", "poorEnvironmentType"),
    "Conditions": ("road conditions", "drivingConditionType"),
    "RoadConditions": ("road conditions", "drivingConditionType"),
    "RoadSurfaceConditions": ("road conditions", "drivingConditionType"),
    "MaintenanceWorks": ("network conditions", "roadMaintenanceType"),
    "ConstructionWorks": ("network conditions", "constructionWorkType"),
    "RoadOrCarriagewayOrLaneManagement": ("network conditions", "roadOrCarriagewayOrLaneManagementType"),
    "SpeedManagement": ("network conditions", "speedManagementType"),
    "GeneralNetworkManagement": ("network conditions", "generalNetworkManagementType"),
    "GeneralInstructionOrMessageToRoadUsers": ("network conditions", "generalInstructionToRoadUsersType"),
    "ReroutingManagement": (DIVERSION, "reroutingManagementType"),
    "EquipmentOrSystemFault": ("facilities performance", "faultyEquipmentOrSystemType"),
    "CarParks": ("facilities performance", "carParkStatus"),
    "RoadOperatorServiceDisruption": ("facilities performance", "roadOperatorServiceDisruptionType"),
    "RoadsideServiceDisruption": ("facilities performance", "roadsideServiceDisruptionType"),
    "ServiceDisruption": ("facilities performance", "serviceDisruptionType"),
    "TransitInformation": ("public transport information", "transitServiceInformation"),
}
_FINER_CATEGORIES = {
    name: category
    for category, names in {
        "moving hazard": "abnormalLoad convoy dangerousSlowMovingVehicle highSpeedChase longLoad "
        "militaryConvoy overheightVehicle recklessDriver slowVehicle slowMovingMaintenanceVehicle snowplough "
        "saltingVehicleInUse vehicleOnWrongCarriageway vehicleWithOverwideLoad",
        "security alert": "airRaid attack bombAlert evacuation gunfireOnRoadway securityAlert "
        "securityIncident terroristIncident",
        "visibility": "blowingDust blowingSnow denseFog fog freezingFog lowSunGlare moderateFog patchyFog "
        "sandStorms sandstorms smokeHazard sprayHazard visibilityReduced whiteOut",
    }.items()
    for name in names.split()
}
_SEVERITIES = {
    "none": "very slight",
    "lowest": "very slight",
    "low": "slight",
    "medium": "medium",
    "high": "severe",
    "highest": "very severe",
    "unknown": "unknown",
}
_OTHER_TEXTS = ("generalMessageToRoadUsers", "reroutingItineraryDescription")
_WORD_START = re.compile(r"(?<=[a-zA-Z])(?=[A-Z])")


def kind_of(class_name: str, facts: Part) -> RecordType:
    """The record's category and name. A missing or unknown class is told by the record's elements."""
    category, detail = _CLASSES.get(class_name) or next(
        (known for known in _CLASSES.values() if known[1] in facts.named), ("network conditions", "")
    )
    name = facts.text(detail)
    if category == "obstructions" and facts.text("mobilityType") == "mobile":
        category = "moving hazard"
    return RecordType(_FINER_CATEGORIES.get(name, category), class_name if name in ("", "other") else name)


def severity_of(own: str, overall: str) -> str | None:
    return _SEVERITIES.get(own) or _SEVERITIES.get(overall)


def description_of(facts: Part, kind: RecordType) -> str | None:
    texts: list[str] = []
    notes: list[str] = []
    for element in facts.all("generalPublicComment"):
        members = Part(element)
        if (purpose := members.text("commentType")) != "internalNote":
            for comment in members.all("comment"):
                (notes if purpose == "dataProcessingNote" else texts).extend(_in_first_language(comment))
    for name in _OTHER_TEXTS:
        for element in facts.all(name):
            texts += _in_first_language(element)
    return mapping.description(*(texts or notes or [_WORD_START.sub(" ", kind.name).capitalize()]))


def _in_first_language(multilingual: _Element) -> list[str]:
    by_language: dict[str, list[str]] = {}
    for value in multilingual.iter("{*}value") if len(multilingual) else [multilingual]:
        if (text := value.text) and not text.isspace():
            # In JSON the language is beside the value, which makes it an attribute of their parent.
            language = value.get("lang") or next(value.iterancestors(), value).get("lang", "")
            by_language.setdefault(language, []).append(text)
    return next(iter(by_language.values()), [])
