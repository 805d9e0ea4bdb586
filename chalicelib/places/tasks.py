"""The life of a task: accepted or rejected, then done or terminated."""

from collections.abc import Callable
from dataclasses import replace
from datetime import timedelta

from chalicelib import times
from chalicelib.errors import Unavailable, WaypostError
from chalicelib.messaging.messages import TaskDue, TaskStarted
from chalicelib.observability import count
from chalicelib.places.records import Etags, Json, Record, Repository, moment_of
from chalicelib.store import items
from chalicelib.store.outbox import Due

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
    return TaskDue.at(moment_of(task.changed_us) + DEADLINE) if is_open else None


RELATIONS = Repository("retrieveLocationRelation", _terms, life=KEPT_FOR, due=_due)
LOCATINGS = Repository("retrieveGeographicLocation", _terms, life=KEPT_FOR, due=_due)
VALIDATIONS = Repository("geographicAddressValidation", _terms, life=KEPT_FOR, due=_due)


def start(repository: Repository, attributes: Json) -> Record:
    return repository.create(Record(items.new_id(), attributes | {"status": IN_PROGRESS}), TaskStarted.QUEUES)


def reject(repository: Repository, attributes: Json, reason: str) -> Record:
    return repository.create(Record(items.new_id(), attributes | _ended(REJECTED, {"reason": reason})))


def update(repository: Repository, task_id: str, change: Callable[[Record], Json], etags: Etags) -> Record:
    """A task that the change leaves open is queued again."""

    def attempt() -> Record:
        stored = repository.load(task_id, etags)
        task = replace(stored.value, attributes=change(stored.value))
        return repository.save(stored, task, TaskStarted.QUEUES if task.attributes["status"] in OPEN else [])

    return items.retrying(attempt)


def run(repository: Repository, task_id: str, work: Callable[[Json], Json]) -> None:
    """Anything but our own verdicts is raised, so that the queue tries again until the deadline."""
    task = repository.find(task_id)
    if task is None or task.attributes["status"] not in OPEN:
        return
    try:
        outcome = _ended(DONE, work(task.attributes))
    except Unavailable:
        raise
    except WaypostError as error:
        outcome = _ended(TERMINATED, {"reason": str(error)})
    _finish(repository, task, outcome)


def enforce_deadline(repository: Repository, task_id: str) -> None:
    task = repository.find(task_id)
    if task and (due := _due(task)) and due.at <= times.now():
        reason = f"The task did not finish within {DEADLINE.seconds // 60} minutes"
        _finish(repository, task, _ended(TERMINATED, {"reason": reason}))


def _ended(status: str, result: Json) -> Json:
    return result | {"status": status, "time": times.write_time(times.now())}


def _finish(repository: Repository, task: Record, outcome: Json) -> None:
    """Does nothing if the task has ended or been changed since it was read."""

    def attempt() -> None:
        stored = items.get(repository.kind, task.id)
        if stored and stored.value.etag == task.etag:
            repository.save(stored, replace(stored.value, attributes=stored.value.attributes | outcome))
            count("TasksDone" if outcome["status"] == DONE else "TasksTerminated")

    items.retrying(attempt)
