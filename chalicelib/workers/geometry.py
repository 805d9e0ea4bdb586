"""The geometry worker: TM Forum's tasks, and sites and geofences whose location or address has moved."""

import math
from dataclasses import replace
from functools import partial

from chalicelib import times
from chalicelib.fleet import geofences, locate_task
from chalicelib.messaging import queues
from chalicelib.messaging.queues import Envelope, Queue
from chalicelib.net import client
from chalicelib.notify import backoff
from chalicelib.observability import count
from chalicelib.places import locations, relation_task, sites, tasks
from chalicelib.places.records import Json, moment_of
from chalicelib.workers.geofences import follow_place, move_fence

# A site that refers to an address in another. It is not passed on, as two sites may refer to each other's.
_ADDRESS_COPY = "geographicSite.address"


def handle(message: Envelope) -> None:
    match message.kind:
        case tasks.RELATIONS.name:
            tasks.run(tasks.RELATIONS, message.key, relation_task.work)
        case tasks.LOCATINGS.name:
            _locate(message)
        case tasks.VALIDATIONS.name:
            tasks.run(tasks.VALIDATIONS, message.key, _validate)
        case locations.LOCATIONS.name:
            users = (Envelope(sites.SITES.name, site_id) for site_id in locations.user_ids(message.key))
            queues.send(Queue.GEOMETRY, ((user, 0) for user in users))
        case sites.SITES.name:
            sites.follow_location(message.key)
            sites.follow_addresses(message.key)
            follow_place(message)
            copies = (Envelope(_ADDRESS_COPY, site_id) for site_id in sites.referrer_ids(message.key))
            queues.send(Queue.GEOMETRY, ((copy, 0) for copy in copies))
        case kind if kind == _ADDRESS_COPY:
            sites.follow_addresses(message.key)
        case geofences.GEOFENCE.name:
            move_fence(message)
        case _:
            raise ValueError(f"The geometry worker has no use for a {message.kind}")


def _validate(task: Json) -> Json:
    from chalicelib.api.tmf import address_documents
    from chalicelib.places import validation_task  # which loads the geocoder

    with_alternatives = task[address_documents.WITH_ALTERNATIVES]
    verdict = validation_task.validate(address_documents.submitted_in(task), with_alternatives)
    return address_documents.write_verdict(verdict, with_alternatives)


def _locate(message: Envelope) -> None:
    """A task that the provider has no room for goes round again, until it is done or its deadline ends it."""
    try:
        tasks.run(tasks.LOCATINGS, message.key, partial(locate_task.work, client=client.default()))
    except locate_task.ProviderBusy:
        wait = backoff.wait_for_room(times.now() - moment_of(message.version))
        again = replace(message, tenant="provider")
        queues.send(Queue.GEOMETRY, [(again, math.ceil(wait.total_seconds()))])
        count("LookUpsPutBack")
