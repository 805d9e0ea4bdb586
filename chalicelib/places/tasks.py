"""The life of a task: accepted or rejected, then done or terminated."""

from collections.abc import Callable
from dataclasses import replace
from datetime import timedelta

from chalicelib import times
from chalicelib.errors import Unavailable, WaypostError
from chalicelib.messaging.messages import TaskDue, TaskStarted
from chalicelib.observability import count
from chalicelib.places import codec
from chalicelib.places.model import (
    Json,
    Task,
)
from chalicelib.places.records import Etags, Record, Repository, moment_of
from chalicelib.store import items
from chalicelib.store.outbox import Due

IN_PROGRESS, DONE, TERMINATED, REJECTED = "inProgress", "done", "terminatedWithError", "rejected"
ACCEPTED = "accepted"  # only a client's patch sets it
OPEN = (ACCEPTED, IN_PROGRESS)

DEADLINE = timedelta(minutes=15)
KEPT_FOR = timedelta(days=7)


def _terms(record: Record) -> list[tuple[str, object]]:
    task = record.task
    return [
        ("status", task.attributes["status"]),
        ("name", task.result and task.result.attributes.get("name")),
    ]


def _due(task: Record) -> Due | None:
    """Returns an open task's deadline.

    Another function than the geometry worker keeps it, so it always holds.
    """
    is_open = task.attributes["status"] in OPEN
    return TaskDue.at(moment_of(task.changed_us) + DEADLINE) if is_open else None


RELATIONS = Repository("retrieveLocationRelation", _terms, life=KEPT_FOR, due=_due)
LOCATINGS = Repository("retrieveGeographicLocation", _terms, life=KEPT_FOR, due=_due)
VALIDATIONS = Repository("geographicAddressValidation", _terms, life=KEPT_FOR, due=_due)


def submit(repository: Repository, task: Task, rejection: str | None = None) -> Record:
    """Stores a new task and queues its work. With a reason for rejection, it stores the task as rejected."""
    if rejection is not None:
        rejected = _ended(with_attributes(task, {"reason": rejection}), REJECTED)
        return repository.create(Record(items.new_id(), codec.encode_task(rejected)))
    started = with_attributes(task, {"status": IN_PROGRESS})
    return repository.create(Record(items.new_id(), codec.encode_task(started)), TaskStarted.QUEUES)


def with_attributes(task: Task, attributes: Json) -> Task:
    return replace(task, attributes=task.attributes | attributes)


def edit(repository: Repository, task_id: str, change: Callable[[Record], Task], etags: Etags) -> Record:
    """Changes a task, and queues it again if the change leaves it open."""

    def attempt() -> Record:
        stored = repository.load(task_id, etags)
        task = change(stored.value)
        record = replace(stored.value, attributes=codec.encode_task(task))
        return repository.save(
            stored, record, TaskStarted.QUEUES if task.attributes["status"] in OPEN else []
        )

    return items.retrying(attempt)


def perform(repository: Repository, task_id: str, work: Callable[[Task], Task]) -> None:
    """Ends an open task with what `work` makes of it.

    An error of ours terminates the task. Unavailable and all other errors are raised, so that the queue
    tries again until the deadline.
    """
    record = repository.find(task_id)
    if record is None or record.task.attributes["status"] not in OPEN:
        return
    try:
        ended = _ended(work(record.task), DONE)
    except Unavailable:
        raise
    except WaypostError as error:
        ended = _ended(with_attributes(record.task, {"reason": str(error)}), TERMINATED)
    _finish(repository, record, ended)


def enforce_deadline(repository: Repository, task_id: str) -> None:
    record = repository.find(task_id)
    if record and (due := _due(record)) and due.at <= times.now():
        reason = f"The task did not finish within {DEADLINE.seconds // 60} minutes"
        _finish(repository, record, _ended(with_attributes(record.task, {"reason": reason}), TERMINATED))


def _ended(task: Task, status: str) -> Task:
    return with_attributes(task, {"status": status, "time": times.write_time(times.now())})


def _finish(repository: Repository, record: Record, ended: Task) -> None:
    """Stores the ended task, unless it has been changed or ended since `record` was read."""

    def attempt() -> None:
        stored = items.get(repository.kind, record.id)
        if stored and stored.value.etag == record.etag:
            repository.save(stored, replace(stored.value, attributes=codec.encode_task(ended)))
            count("TasksDone" if ended.attributes["status"] == DONE else "TasksTerminated")

    items.retrying(attempt)
