"""The body of a PATCH, applied: merge patch (RFC 7386), JSON Patch (RFC 6902) or JSON Patch Query."""

import json
from copy import deepcopy
from dataclasses import dataclass
from typing import Any
from urllib.parse import unquote

import jsonpatch
from jsonpointer import EndOfList, JsonPointer, JsonPointerException

from chalicelib.documents.wire import MAX_BODY_BYTES
from chalicelib.errors import Conflict, Invalid, TooLarge
from chalicelib.parsing import MAX_NESTING

MERGE_PATCH = "application/merge-patch+json"
JSON_PATCH = "application/json-patch+json"
JSON_PATCH_QUERY = "application/json-patch-query+json"
MEDIA_TYPES = (MERGE_PATCH, JSON_PATCH, JSON_PATCH_QUERY, "application/json")
# What curl and fetch send when they are told no type. The body then shows which kind of patch it is.
_UNCHOSEN_TYPES = ("application/x-www-form-urlencoded", "text/plain")

MAX_OPERATIONS = 1_000
MAX_CHANGES = 20_000  # one operation with a query changes every entry that matches
MAX_COMPARISONS = 2_000_000

# Each operation's members besides `op`. The library knows operations that the RFC does not.
_MEMBERS = {
    "add": ("path", "value"),
    "remove": ("path",),
    "replace": ("path", "value"),
    "move": ("path", "from"),
    "copy": ("path", "from"),
    "test": ("path", "value"),
}


@dataclass(frozen=True, slots=True)
class Selection:
    """The JSON pointers that one query picks."""

    pointers: list[str]  # last entry first, so that removing one does not shift the others
    whole_entries: bool


@dataclass(slots=True)
class Selector:
    """Resolves the paths of one JSON Patch Query, such as `/relatedParty/role?id=1234`, with bounded work."""

    comparisons: int = 0

    def select(self, document: Any, path: str, field: str) -> Selection:
        pointer, _, query = path.partition("?")
        parts = JsonPointer(pointer).parts
        entries, depth = _find_list(document, parts, field)
        chosen = list(reversed(range(len(entries))))
        for condition in query.split("&"):
            names, wanted = _read_condition(condition, parts[:depth], field)
            chosen = [n for n in chosen if self._matches(entries[n], names, wanted, field)]
        pointers = [JsonPointer.from_parts([*parts[:depth], str(n), *parts[depth:]]).path for n in chosen]
        return Selection(pointers, whole_entries=depth == len(parts))

    def _matches(self, value: Any, names: list[str], wanted: set[str], field: str) -> bool:
        self.comparisons += 1
        if self.comparisons > MAX_COMPARISONS:
            raise Invalid(field, f"the patch's queries pass the limit of {MAX_COMPARISONS:,} comparisons")
        if isinstance(value, list):
            return any(self._matches(member, names, wanted, field) for member in value)
        if isinstance(value, dict):
            has_member = bool(names) and names[0] in value
            return has_member and self._matches(value[names[0]], names[1:], wanted, field)
        return not names and (value if isinstance(value, str) else json.dumps(value)) in wanted


def apply_patch(document: dict[str, Any], patch: object, media_type: str) -> dict[str, Any]:
    """Returns the patched document. It shares nothing with `document` or `patch`, and neither is changed."""
    kind = media_type.partition(";")[0].strip().lower()
    kind = "" if kind in _UNCHOSEN_TYPES else kind
    _check_kind(patch, kind)
    _check_nesting(patch, "body")
    if isinstance(patch, list):
        result = _apply_operations(deepcopy(document), patch, has_queries=kind == JSON_PATCH_QUERY)
    else:
        result = deepcopy(_merge(document, patch))
    if not isinstance(result, dict):
        raise Invalid("body", "the patch must leave the resource an object")
    if _size(result, "body") > MAX_BODY_BYTES:
        raise TooLarge("The patched resource would be larger than the limit of 5 MB")
    return result


def _check_kind(patch: object, kind: str) -> None:
    if kind and kind not in MEDIA_TYPES:
        raise Invalid("Content-Type", f"{kind[:60]!r} is not one of: {', '.join(MEDIA_TYPES)}")
    if kind == MERGE_PATCH and not isinstance(patch, dict):
        raise Invalid("body", f"must be an object for {kind}; send a list of operations as {JSON_PATCH}")
    if kind in (JSON_PATCH, JSON_PATCH_QUERY) and not isinstance(patch, list):
        raise Invalid("body", f"must be a list of operations for {kind}; send an object as {MERGE_PATCH}")
    if not isinstance(patch, dict | list):
        raise Invalid("body", "must be an object (a merge patch) or a list of operations (a JSON Patch)")


def _merge(target: object, patch: object) -> object:
    if not isinstance(patch, dict):
        return patch
    merged = dict(target) if isinstance(target, dict) else {}
    for name, value in patch.items():
        if value is None:
            merged.pop(name, None)
        else:
            merged[name] = _merge(merged.get(name), value)
    return merged


def _apply_operations(document: object, operations: list[Any], has_queries: bool) -> object:
    if len(operations) > MAX_OPERATIONS:
        raise Invalid("body", f"has {len(operations):,} operations; the limit is {MAX_OPERATIONS:,}")
    for n, operation in enumerate(operations):
        _check_operation(operation, f"patch[{n}]", has_queries)
    draft = _Draft(document, Selector() if has_queries else None)
    for n, operation in enumerate(operations):
        try:
            draft.apply(operation, f"patch[{n}]")
        except RecursionError:  # moves can stack shallow values to any depth
            raise _too_deep(f"patch[{n}]") from None
    return draft.document


def _check_operation(operation: object, field: str, has_queries: bool) -> None:
    if not isinstance(operation, dict):
        raise Invalid(field, 'must be an object such as {"op": "replace", "path": "/name", "value": "Depot"}')
    op = operation.get("op")
    if not isinstance(op, str) or op not in _MEMBERS:
        raise Invalid(f"{field}.op", f"must be one of: {', '.join(_MEMBERS)}")
    for name in _MEMBERS[op]:
        if name not in operation:
            raise Invalid(f"{field}.{name}", f"is missing, and {op} needs it")
        if name != "value" and not _is_pointer(operation[name], has_queries):
            raise Invalid(
                f"{field}.{name}",
                "must be a JSON Pointer such as /calendar/0/day; in a name, write ~ as ~0 and / as ~1",
            )


def _is_pointer(path: object, has_queries: bool) -> bool:
    if not isinstance(path, str):
        return False
    try:
        JsonPointer(path.partition("?")[0] if has_queries else path)
    except JsonPointerException:
        return False
    return True


@dataclass(slots=True)
class _Draft:
    """A private copy of the document, changed in place, and the work spent on it so far."""

    document: Any
    selector: Selector | None
    changes: int = 0
    written_bytes: int = 0

    def apply(self, operation: dict[str, Any], field: str) -> None:
        op, path, value = operation["op"], operation["path"], operation.get("value")
        if op in ("move", "copy"):
            source, value = self._source(operation["from"], f"{field}.from")
            if op == "move" and not self._is_query(path):
                self._run({"op": op, "from": source, "path": path}, field)
                return
            if op == "move":  # the target's index is only known once the source has gone
                self._run({"op": "remove", "path": source}, field)
            op = "add"
        targets = self._select(path, f"{field}.path", is_test=op == "test")
        changes = [("", value)]
        if op == "add" and targets.whole_entries:
            if not isinstance(value, dict):
                raise Invalid(field, "needs an object, whose members are added to the entries that match")
            changes = [(JsonPointer.from_parts([name]).path, member) for name, member in value.items()]
        if op in ("add", "replace"):
            self._count_writing(_size(value, field) * len(targets.pointers), field)
        for pointer in targets.pointers:
            for suffix, member in changes:
                self._run({"op": op, "path": pointer + suffix, "value": member}, field)

    def _is_query(self, path: str) -> bool:
        return self.selector is not None and "?" in path

    def _select(self, path: str, field: str, is_test: bool = False) -> Selection:
        if self.selector is None or not self._is_query(path):
            return Selection([path], whole_entries=False)
        selection = self.selector.select(self.document, path, field)
        if not selection.pointers:
            reason = f"no entry matches {path[:200]!r}"
            raise Conflict(f"{field}: the test failed: {reason}") if is_test else Invalid(field, reason)
        return selection

    def _source(self, path: str, field: str) -> tuple[str, Any]:
        pointers = self._select(path, field).pointers
        if len(pointers) > 1:
            raise Invalid(field, f"{path[:200]!r} matches {len(pointers):,} entries; it must match one")
        value = JsonPointer(pointers[0]).resolve(self.document, EndOfList([]))
        if isinstance(value, EndOfList):
            raise Invalid(field, f"there is nothing at {path[:200]!r}")
        return pointers[0], value

    def _count_writing(self, size_bytes: int, field: str) -> None:
        # Counted before it is written, as each copy can double the document. What is removed earns
        # nothing back, which bounds the time as well as the memory.
        self.written_bytes += size_bytes
        if self.written_bytes > MAX_BODY_BYTES:
            raise TooLarge(f"{field}: the patch writes more than the limit of 5 MB")

    def _run(self, operation: dict[str, Any], field: str) -> None:
        self.changes += 1
        if self.changes > MAX_CHANGES:
            raise Invalid(field, f"the patch's queries pass the limit of {MAX_CHANGES:,} changes")
        # The library's own messages quote the whole document.
        try:
            self.document = jsonpatch.apply_patch(self.document, [operation], in_place=True)
        except jsonpatch.JsonPatchTestFailed:
            path = operation["path"][:200]
            raise Conflict(f"{field}: the test failed: {path!r} does not have that value") from None
        except (jsonpatch.JsonPatchException, JsonPointerException):
            raise Invalid(f"{field}.path", _why_not(operation)) from None


def _why_not(operation: dict[str, Any]) -> str:
    op, path = operation["op"], operation["path"]
    if op == "move" and path.startswith(operation["from"] + "/"):
        return "a value cannot be moved into itself"
    if not path:
        return "the whole resource cannot be removed"
    hint = f"; a path with a query needs the Content-Type {JSON_PATCH_QUERY}" if "?" in path else ""
    if op in ("add", "move"):
        return f"{path[:200]!r} is neither in an existing object nor at a position in a list{hint}"
    return f"there is nothing to {op} at {path[:200]!r}{hint}"


def _size(value: object, field: str) -> int:
    """Returns a value's size in bytes of compact JSON."""
    _check_nesting(value, field)
    return len(json.dumps(value, ensure_ascii=False, separators=(",", ":")).encode())


def _check_nesting(value: object, field: str) -> None:
    level: list[Any] = [value] if isinstance(value, dict | list) else []
    for _ in range(MAX_NESTING):
        level = [
            member
            for parent in level
            for member in (parent.values() if isinstance(parent, dict) else parent)
            if isinstance(member, dict | list)
        ]
        if not level:
            return
    raise _too_deep(field)


def _too_deep(field: str) -> Invalid:
    return Invalid(field, f"nesting would be deeper than the limit of {MAX_NESTING}")


def _find_list(document: Any, parts: list[str], field: str) -> tuple[list[Any], int]:
    """Returns the first list on the path that no index follows, and how many parts lead to it."""
    value = document
    for depth, part in enumerate(parts):
        if isinstance(value, list) and not part.isdecimal():
            return value, depth
        value = JsonPointer.from_parts([part]).resolve(value, None)
        if value is None:
            return [], depth + 1
    if not isinstance(value, list):
        raise Invalid(field, "has a query, but does not lead through a list")
    return value, len(parts)


def _read_condition(condition: str, list_path: list[str], field: str) -> tuple[list[str], set[str]]:
    name, equals, text = (part.strip() for part in condition.partition("="))
    if not (name and equals):
        raise Invalid(field, f"{condition[:60]!r} is not a condition such as id=1234")
    names = unquote(name).replace("/", ".").removeprefix(".").split(".")
    # A condition may start with the list's own name: relatedParty.id=1234.
    for prefix in (list_path, list_path[-1:]):
        if names[: len(prefix)] == prefix and len(names) > len(prefix):
            names = names[len(prefix) :]
            break
    wanted = {text, unquote(text)}
    if len(text) > 1 and text[0] == text[-1] and text[0] in "'\"":
        wanted.add(text[1:-1])
    return names, wanted
