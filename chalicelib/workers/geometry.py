"""The geometry worker: TM Forum's tasks, and sites and geofences whose location or address has moved."""

import math
from dataclasses import replace
from functools import partial

from chalicelib import times
from chalicelib.fleet import locate_task
from chalicelib.messaging import messages
from chalicelib.messaging.messages import AddressChanged, LocationMoved, MoveGeofence, PlaceSite, TaskStarted
from chalicelib.messaging.queues import Envelope, Queue
from chalicelib.net import client
from chalicelib.notify import concurrency
from chalicelib.observability import count
from chalicelib.places import locations, relation_task, sites, tasks
from chalicelib.places.model import (
    Task,
)
from chalicelib.places.records import moment_of
from chalicelib.workers.geofences import follow_place, move_fence


def handle(message: Envelope) -> None:
    messages.dispatch(
        message,
        {
            TaskStarted: run_task,
            LocationMoved: move_sites,
            PlaceSite: place_site,
            AddressChanged: copy_address,
            MoveGeofence: move_fence,
        },
    )


def run_task(message: TaskStarted) -> None:
    if message.kind == tasks.RELATIONS.name:
        tasks.perform(tasks.RELATIONS, message.key, relation_task.work)
    elif message.kind == tasks.VALIDATIONS.name:
        tasks.perform(tasks.VALIDATIONS, message.key, _validate)
    else:
        _locate(message)


def move_sites(message: LocationMoved) -> None:
    """Queues a message for each site that uses a location which has moved."""
    messages.send(Queue.GEOMETRY, (PlaceSite(key=site_id) for site_id in locations.user_ids(message.key)))


def place_site(message: PlaceSite) -> None:
    """Renews a site's copies of locations and addresses, and tells fences and other sites."""
    sites.follow_location(message.key)
    sites.follow_addresses(message.key)
    follow_place(message)
    messages.send(
        Queue.GEOMETRY, (AddressChanged(key=site_id) for site_id in sites.referrer_ids(message.key))
    )


def copy_address(message: AddressChanged) -> None:
    sites.follow_addresses(message.key)


def _validate(task: Task) -> Task:
    from chalicelib.documents.tmf import address_documents
    from chalicelib.places import validation_task  # which loads the geocoder

    with_alternatives = task.attributes[address_documents.WITH_ALTERNATIVES]
    verdict = validation_task.validate(address_documents.submitted_in(task), with_alternatives)
    return tasks.with_attributes(task, address_documents.write_verdict(verdict, with_alternatives))


def _locate(message: TaskStarted) -> None:
    """Runs a locating task. If the provider has no room, the task is queued again, until its deadline."""
    try:
        tasks.perform(tasks.LOCATINGS, message.key, partial(locate_task.work, client=client.default()))
    except locate_task.ProviderBusy:
        wait = concurrency.wait_for_room(times.now() - moment_of(message.version))
        messages.send(Queue.GEOMETRY, [replace(message, tenant="provider")], math.ceil(wait.total_seconds()))
        count("LookUpsPutBack")
