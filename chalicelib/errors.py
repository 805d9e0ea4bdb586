"""What can be wrong with a request. `api.statuses` maps each kind to an HTTP status."""


class WaypostError(Exception):
    """A failure whose message is written for the user and names the cause."""


class Invalid(WaypostError):
    """A value that cannot be used. `field` names it as the user wrote it."""

    def __init__(self, field: str, reason: str) -> None:
        super().__init__(f"{field}: {reason}")
        self.field = field
        self.reason = reason


class TooLarge(WaypostError):
    """Input past a stated limit."""


class NotFound(WaypostError):
    """The resource does not exist, or belongs to someone else."""


class Conflict(WaypostError):
    """The request contradicts the resource's present state."""


class PreconditionFailed(WaypostError):
    """The resource is no longer as the client last saw it."""


class NotPermitted(WaypostError):
    """A well-formed request that policy refuses."""


class Unavailable(WaypostError):
    """A temporary failure: the same request may succeed later."""


class Unauthenticated(WaypostError):
    """The request has no valid key."""


class OverQuota(WaypostError):
    """The app or key has used up its quota for this minute."""

    def __init__(self, message: str, retry_after_s: int) -> None:
        super().__init__(message)
        self.retry_after_s = retry_after_s
