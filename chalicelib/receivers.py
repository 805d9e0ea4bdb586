"""Finds or disables the receiver of a delivery, which is a subscription, a hub or a geofence."""

from chalicelib.fleet import geofences
from chalicelib.navigation import subscriptions
from chalicelib.notify.deliveries import Endpoint
from chalicelib.places import hubs

_ENDPOINT_NOW = {hubs.HUB.name: hubs.endpoint_now, geofences.GEOFENCE.name: geofences.endpoint_now}
_DISABLE = {hubs.HUB.name: hubs.disable, geofences.GEOFENCE.name: geofences.disable}


def endpoint_now(endpoint: Endpoint) -> Endpoint | None:
    """Returns the endpoint as its owner now has it, or None if the owner is gone or disabled."""
    return _ENDPOINT_NOW.get(endpoint.kind, subscriptions.endpoint_now)(endpoint)


def disable(endpoint: Endpoint) -> None:
    _DISABLE.get(endpoint.kind, subscriptions.disable)(endpoint)
