"""The life of a task: accepted or rejected, then done or terminated."""

from collections.abc import Callable
from dataclasses import replace
from datetime import timedelta

from chalicelib import times
from chalicelib.errors import Unavailable, WaypostError
from chalicelib.observability import count
from chalicelib.places.records import Etags, Json, Record, Shelf, moment_of
from chalicelib.store import items
from chalicelib.store.kinds import Due
from chalicelib.store.messages import Queue

IN_PROGRESS, DONE, TERMINATED, REJECTED = "inProgress", "done", "terminatedWithError", "rejected"
ACCEPTED = "accepted"  # only a client's patch sets it
OPEN = (ACCEPTED, IN_PROGRESS)

# A task's own attributes: the two locations to relate, the parts of their intersection, the location found.
INPUTS, PARTS, RESULT = "$inputs", "$parts", "$result"

DEADLINE = timedelta(minutes=15)
KEPT_FOR = timedelta(days=7)


def _terms(task: Record) -> list[tuple[str, object]]:
    return [("status", task.attributes["status"]), ("name", task.attributes.get(RESULT, {}).get("name"))]


def _due(task: Record) -> Due | None:
    """Another function keeps the deadline, so it holds even if the geometry function cannot run."""
    is_open = task.attributes["status"] in OPEN
    return Due(moment_of(task.changed_us) + DEADLINE, Queue.NOTIFICATIONS) if is_open else None


RELATIONS = Shelf("retrieveLocationRelation", _terms, life=KEPT_FOR, due=_due)
LOCATINGS = Shelf("retrieveGeographicLocation", _terms, life=KEPT_FOR, due=_due)
VALIDATIONS = Shelf("geographicAddressValidation", _terms, life=KEPT_FOR, due=_due)


def start(shelf: Shelf, attributes: Json) -> Record:
    return shelf.create(Record(items.new_id(), attributes | {"status": IN_PROGRESS}), [Queue.GEOMETRY])


def reject(shelf: Shelf, attributes: Json, reason: str) -> Record:
    return shelf.create(Record(items.new_id(), attributes | _ended(REJECTED, {"reason": reason})))


def update(shelf: Shelf, task_id: str, change: Callable[[Record], Json], etags: Etags) -> Record:
    """A task that the change leaves open is queued again."""

    def attempt() -> Record:
        stored = shelf.load(task_id, etags)
        task = replace(stored.value, attributes=change(stored.value))
        return shelf.save(stored, task, [Queue.GEOMETRY] if task.attributes["status"] in OPEN else [])

    return items.retrying(attempt)


def run(shelf: Shelf, task_id: str, work: Callable[[Json], Json]) -> None:
    """Anything but our own verdicts is raised, so that the queue tries again until the deadline."""
    task = shelf.find(task_id)
    if task is None or task.attributes["status"] not in OPEN:
        return
    try:
        outcome = _ended(DONE, work(task.attributes))
    except Unavailable:
        raise
    except WaypostError as error:
        outcome = _ended(TERMINATED, {"reason": str(error)})
    _finish(shelf, task, outcome)


def enforce_deadline(shelf: Shelf, task_id: str) -> None:
    task = shelf.find(task_id)
    if task and (due := _due(task)) and due.at <= times.now():
        reason = f"The task did not finish within {DEADLINE.seconds // 60} minutes"
        _finish(shelf, task, _ended(TERMINATED, {"reason": reason}))


def _ended(status: str, result: Json) -> Json:
    return result | {"status": status, "time": times.write_time(times.now())}


def _finish(shelf: Shelf, task: Record, outcome: Json) -> None:
    """Does nothing if the task has ended or been changed since it was read."""

    def attempt() -> None:
        stored = items.get(shelf.kind, task.id)
        if stored and stored.value.etag == task.etag:
            shelf.save(stored, replace(stored.value, attributes=stored.value.attributes | outcome))
            count("TasksDone" if outcome["status"] == DONE else "TasksTerminated")

    items.retrying(attempt)
