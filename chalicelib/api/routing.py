"""An API: its resources, their methods, and how it words an error."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypedDict, Unpack

from chalicelib.access.scopes import ADMIN
from chalicelib.api.http import Reply, Request
from chalicelib.documents.wire import check_id
from chalicelib.errors import NotFound, WaypostError

OPEN: tuple[str, ...] = ()

type Handler = Callable[..., Reply]
type ErrorWriter = Callable[[Request, int, WaypostError], Reply]

_METHOD_ORDER = ("GET", "PUT", "POST", "PATCH", "DELETE")


class MethodNotAllowed(WaypostError):
    def __init__(self, method: str, allowed: Sequence[str]) -> None:
        self.allow = ", ".join(allowed)
        super().__init__(f"This resource does not take {method}; it takes {self.allow}")


class Contract(TypedDict, total=False):
    """What an operation exchanges, by the names of the models and parameters in `api.openapi`."""

    takes: str
    gives: str  # a name that ends in [] is a list
    parameters: str  # separated by spaces
    statuses: tuple[int, ...]  # by default 201 for POST, 204 for DELETE, else 200


@dataclass(frozen=True, slots=True)
class Operation:
    """One method of one resource, with its handler."""

    method: str
    path: str  # below the API's root, with {variables} that the handler takes by name
    handler: Handler
    scopes: tuple[str, ...] = (ADMIN,)  # any one will do; they may use the path's variables
    contract: Contract = field(default_factory=Contract)
    summary: str | None = None

    def variables(self, segments: Sequence[str]) -> dict[str, str] | None:
        """The path's variables, or None if it is another resource's. Fixed parts match in any case."""
        parts = [part for part in self.path.split("/") if part]
        if len(parts) != len(segments):
            return None
        found = {}
        for part, segment in zip(parts, segments, strict=True):
            if part.startswith("{"):
                found[part[1:-1]] = segment
            elif part.lower() != segment.lower():
                return None
        return found


class Api:
    """A set of operations. Each needs the API's `scopes` unless it names its own."""

    def __init__(self, write_error: ErrorWriter, scopes: tuple[str, ...] = (ADMIN,)) -> None:
        self.write_error = write_error
        self.scopes = scopes
        self.operations: list[Operation] = []

    def get[H: Handler](self, path: str, *scopes: str, **contract: Unpack[Contract]) -> Callable[[H], H]:
        return self._register("GET", path, scopes, contract)

    def put[H: Handler](self, path: str, *scopes: str, **contract: Unpack[Contract]) -> Callable[[H], H]:
        return self._register("PUT", path, scopes, contract)

    def post[H: Handler](self, path: str, *scopes: str, **contract: Unpack[Contract]) -> Callable[[H], H]:
        return self._register("POST", path, scopes, contract)

    def delete[H: Handler](self, path: str, *scopes: str, **contract: Unpack[Contract]) -> Callable[[H], H]:
        return self._register("DELETE", path, scopes, contract)

    def include(self, *others: "Api") -> None:
        self.operations.extend(operation for other in others for operation in other.operations)

    def resolve(self, method: str, segments: Sequence[str]) -> tuple[Operation, Mapping[str, str]]:
        """The operation for a request, and its path variables. Raises NotFound or MethodNotAllowed."""
        matches = {
            operation.method: (operation, variables)
            for operation in self.operations
            if (variables := operation.variables(segments)) is not None
        }
        if not matches:
            raise NotFound("No such resource")
        if (match := matches.get("GET" if method == "HEAD" else method)) is None:
            raise MethodNotAllowed(method, sorted(matches, key=_METHOD_ORDER.index))
        for name, value in match[1].items():
            if name not in ("coordinates", "geographic_address_id"):  # which are never a key as they are
                check_id(value, name)
        return match

    def _register[H: Handler](
        self, method: str, path: str, scopes: tuple[str, ...], contract: Contract
    ) -> Callable[[H], H]:
        def register(handler: H) -> H:
            self.operations.append(
                Operation(method, path, handler, scopes or self.scopes, contract, handler.__doc__)
            )
            return handler

        return register
