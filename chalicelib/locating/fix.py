"""Where a device is, or why that is not known."""

from dataclasses import dataclass
from datetime import datetime

from chalicelib.errors import WaypostError
from chalicelib.geo.shape import Position, Shape


@dataclass(frozen=True, slots=True)
class Fix:
    """A device's position, with its accuracy and time."""

    position: Position
    accuracy_m: float | None  # the radius round the position that holds the device
    time: datetime | None  # when it was there, in UTC


@dataclass(frozen=True, slots=True)
class Located:
    """A fix, and the area that it was reduced from."""

    fix: Fix
    shape: Shape | None  # the polygon that was given; the fix alone describes a circle


class NoFix(WaypostError):
    """No position came. The reason quotes neither the URL nor the answer, which may repeat the URL.

    `permanent`: asking again cannot help.
    `not_found`: the server works, but does not know the device or cannot locate it.
    """

    def __init__(self, reason: str, *, permanent: bool = False, not_found: bool = False) -> None:
        super().__init__(reason)
        self.reason = reason
        self.permanent = permanent
        self.not_found = not_found
