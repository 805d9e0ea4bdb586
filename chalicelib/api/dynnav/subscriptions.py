"""Subscriptions (7.8 and 7.9)."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from urllib.parse import unquote

from chalicelib.access.scopes import DYNNAV, LOCATE
from chalicelib.api import oma
from chalicelib.api.dynnav import elements
from chalicelib.api.dynnav.links import Links, incorrect_reference
from chalicelib.api.http import NO_CONTENT, Reply, Request
from chalicelib.api.routing import Api
from chalicelib.documents.oma import Document
from chalicelib.errors import Invalid
from chalicelib.fleet.things import Thing
from chalicelib.navigation import subscriptions
from chalicelib.navigation.subscriptions import (
    MAX_TARGETS,
    Subscription,
    Target,
    Terms,
    UnknownTarget,
)
from chalicelib.net import check_url
from chalicelib.values import Fields

_THING_SCHEME = "thing:"
_ARRIVAL_CHANGE_MINUTES = (0.5, 1_440)

api = Api(oma.write_error, (DYNNAV,))


@api.get("/{app_id}/subscriptions", gives="subscriptionList", parameters="after limit")
def list_subscriptions(request: Request, app_id: str) -> Reply:
    """List the app's subscriptions, oldest first."""
    members, cursor = elements.read_page(request, partial(subscriptions.page, app_id), write_subscription)
    return elements.list_reply(request, "subscriptionList", {"subscription": members}, cursor)


@api.post("/{app_id}/subscriptions", takes="subscription", gives="subscription")
def create_subscription(request: Request, app_id: str) -> Reply:
    """Ask to be called back. The signing secret comes in the `Webhook-Secret` header."""
    document = oma.read(request, "subscription")
    with _terms(request, document) as terms:
        subscription = subscriptions.create(app_id, terms, elements.read_correlator(document))
    reply = oma.created(request, write_subscription(subscription, Links.of(request)))
    return reply.with_headers({"Webhook-Secret": subscription.secret, "Cache-Control": "no-store"})


@api.get("/{app_id}/subscriptions/{subscription_id}", gives="subscription")
def read_subscription(request: Request, app_id: str, subscription_id: str) -> Reply:
    """Read a subscription."""
    subscription = subscriptions.get(app_id, subscription_id)
    return oma.reply(request, write_subscription(subscription, Links.of(request)))


@api.put("/{app_id}/subscriptions/{subscription_id}", takes="subscription", gives="subscription")
def update_subscription(request: Request, app_id: str, subscription_id: str) -> Reply:
    """Replace a subscription's settings. This also turns it on again after a 410."""
    with _terms(request, oma.read(request, "subscription")) as terms:
        subscription = subscriptions.update(app_id, subscription_id, terms)
    return oma.reply(request, write_subscription(subscription, Links.of(request)))


@api.delete("/{app_id}/subscriptions/{subscription_id}")
def delete_subscription(request: Request, app_id: str, subscription_id: str) -> Reply:
    """End a subscription, and any of its callbacks still being retried."""
    subscriptions.delete(app_id, subscription_id)
    return NO_CONTENT


def write_subscription(subscription: Subscription, links: Links) -> Document:
    terms = subscription.terms
    content = {
        "callbackReference": {
            "notifyURL": terms.notify_url,
            "callbackData": terms.callback_data,
            "notificationFormat": terms.notification_format,
        },
        "link": [links.write(target) for target in terms.targets],
        "trackingProc": terms.tracking_proc,
        "deviceLocationURI": terms.device_location_uri,
        "arrivalChange": terms.arrival_change_minutes and f"{terms.arrival_change_minutes:g}",
        "trackingError": subscription.tracking.error or _why_not_tracking(terms),
        "disabled": subscription.disabled or None,
        "clientCorrelator": subscription.correlator,
        "resourceURL": links.to("subscriptions", subscription.id),
    }
    return Document("subscription", content)


@contextmanager
def _terms(request: Request, document: Fields) -> Iterator[Terms]:
    """Reads the terms, and reports a target that proves not to exist by the link that named it."""
    links, callback = Links.of(request), document.child("callbackReference")
    notify_url = callback.text("notifyURL")
    check_url(notify_url, callback.name("notifyURL"))
    hrefs = {_read_target(each, links): each.text("href") for each in document.children("link", MAX_TARGETS)}
    if not hrefs:
        raise Invalid("link", "is missing: name at least one resource to watch")
    tracking = document.boolean("trackingProc") if document.has("trackingProc") else None
    location_uri, thing = document.optional_text("deviceLocationURI"), None
    if location_uri and location_uri.lower().startswith(_THING_SCHEME) and tracking is not False:
        request.caller.require(LOCATE, to="follow a thing")
        thing = _read_thing(location_uri)
    elif location_uri and tracking:
        if "://" not in location_uri:
            raise Invalid("deviceLocationURI", _suggestion(location_uri))
        check_url(location_uri, "deviceLocationURI")
    has_change = document.has("arrivalChange")
    change_minutes = document.number("arrivalChange", *_ARRIVAL_CHANGE_MINUTES) if has_change else None
    has_format = callback.has("notificationFormat")
    try:
        yield Terms(
            notify_url=notify_url,
            targets=tuple(hrefs),
            callback_data=callback.optional_text("callbackData"),
            notification_format=callback.choice("notificationFormat", ["xml", "json"]).upper()
            if has_format
            else None,
            request_format=oma.request_format(request),
            root_url=links.root,
            tracking_proc=tracking,
            device_location_uri=location_uri,
            thing=thing,
            locating_key_id=request.caller.key_id if thing else None,
            arrival_change_minutes=change_minutes,
        )
    except UnknownTarget as error:
        raise incorrect_reference(hrefs[error.target]) from None


def _why_not_tracking(terms: Terms) -> str | None:
    """Why nothing is tracked, if the terms give only half of what tracking needs."""
    uri = terms.device_location_uri
    if terms.thing or terms.is_tracking or terms.tracking_proc is False:
        return None
    if not uri:
        return "Nothing is tracked: deviceLocationURI is missing" if terms.tracking_proc else None
    if "://" in uri:
        return "Nothing is tracked: set trackingProc to true to have deviceLocationURI polled"
    return f"Nothing is tracked: deviceLocationURI {_suggestion(uri)}"


def _suggestion(uri: str) -> str:
    name = uri.strip("/")
    if not name.lower().startswith(_THING_SCHEME):
        name = _THING_SCHEME + (name if "/" in name else f"device/{name}")
    return f"is not a location server's http or https URL; to follow a thing's reports, write {name[:300]}"


def _read_thing(uri: str) -> Thing:
    kind, _, name = uri[len(_THING_SCHEME) :].partition("/")
    thing = Thing(unquote(kind).strip(), unquote(name).strip())
    if not (thing.type and thing.uri):
        raise Invalid("deviceLocationURI", "must name a thing by its type and uri, as thing:device/van7 does")
    return thing


def _read_target(link: Fields, links: Links) -> Target:
    target = links.read(link.text("href"))
    if link.text("rel").casefold() != target.rel.casefold():
        raise incorrect_reference(link.text("href"))
    return target
