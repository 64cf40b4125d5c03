"""Errors that cross the bus. The owning service raises one, and each dialect renders it."""

from typing import Any, ClassVar

BY_CODE: dict[str, type["HotbedError"]] = {}


class HotbedError(Exception):
    """Carries a message for the user, and details (fit for JSON) for programs.

    A subclass with a `code` of its own arrives as itself, or as its nearest base where the caller
    is too old to know it.
    """

    code: ClassVar[str] = "error"

    def __init__(self, message: str, /, **details: Any) -> None:
        super().__init__(message)
        self.message = message
        self.details = details

    def __init_subclass__(cls) -> None:
        if "code" in vars(cls):
            BY_CODE[cls.code] = cls

    @classmethod
    def codes(cls) -> list[str]:
        """This error's code, then those of its bases."""
        return [vars(base)["code"] for base in cls.__mro__ if "code" in vars(base)]


class Invalid(HotbedError):
    """The request is malformed, or a value in it is not allowed."""

    code = "invalid"


class NotFound(HotbedError):
    """What the request names does not exist."""

    code = "not_found"


class Conflict(HotbedError):
    """The present state does not allow it: the thing exists, is in use or is busy."""

    code = "conflict"


class Unauthorized(HotbedError):
    """The credentials are missing or wrong."""

    code = "unauthorized"


class Forbidden(HotbedError):
    """The caller is known, and may not do this."""

    code = "forbidden"


class TooLarge(HotbedError):
    """A size limit was exceeded."""

    code = "too_large"


class RateLimited(HotbedError):
    """A rate limit was exceeded."""

    code = "rate_limited"


class NoSpace(HotbedError):
    """The disk is full."""

    code = "no_space"


class DiskFailed(NoSpace):
    """The disk is read-only, or can't be read or written."""

    code = "disk_failed"


class Damaged(DiskFailed):
    """A service's database is damaged. Nothing is written to it until a backup is restored."""

    code = "damaged"


class Unsupported(HotbedError):
    """This printer or this version does not offer it."""

    code = "unsupported"


class NotReady(HotbedError):
    """The service or printer answers, but is starting, in error or shut down."""

    code = "not_ready"


class Unavailable(HotbedError):
    """The service or printer could not be reached. It is safe to try again."""

    code = "unavailable"


class CommandFailed(HotbedError):
    """The printer refused a command, or failed while running it."""

    code = "command_failed"


class OutcomeUnknown(HotbedError):
    """The request was sent and no reply came: it may have run. Never retry it blindly."""

    code = "outcome_unknown"


class Internal(HotbedError):
    """A bug in hotbed. The service's log has the cause, under the request's id."""

    code = "internal"
