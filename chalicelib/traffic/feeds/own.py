"""Our own format: GeoJSON Features as the traffic API takes them and `waypost feed convert` prints them."""

from typing import Any

from chalicelib.traffic.feeds import mapping, recognition, shapes
from chalicelib.traffic.feeds.context import Context
from chalicelib.traffic.feeds.records import Reported
from chalicelib.traffic.geojson import read_feature
from chalicelib.values import Fields

_MOST_NAMED = 10


def record(tree: dict[str, Any], context: Context) -> Reported:
    """Reads one Feature."""
    report = read_feature(tree, context.zone)
    shapes.storable(report.shape)
    feature = Fields(tree)
    properties = feature.child("properties")
    given = mapping.first_text(feature, "id") or mapping.first_text(properties, "id")
    unknown = [repr(name[:60]) for name in properties.members if name not in recognition.OWN_PROPERTIES]
    warning = f"it has properties that are not ours, and are ignored: {', '.join(unknown[:_MOST_NAMED])}"
    return Reported(given or "", report, warnings=(warning,) if unknown else ())
