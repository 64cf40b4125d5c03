"""Typed errors in HTTP's terms."""

import logging

from starlette.responses import Response

from hotbed_gateway.kit.wire import json_response
from hotbed_proto import errors
from hotbed_proto.errors import HotbedError
from hotbed_proto.kit.logs import request_id

STATUS: dict[type, int] = {
    errors.Invalid: 400,
    errors.CommandFailed: 400,
    errors.Unauthorized: 401,
    errors.Forbidden: 403,
    errors.NotFound: 404,
    errors.Conflict: 409,
    errors.TooLarge: 413,
    errors.RateLimited: 429,
    errors.Unsupported: 501,
    errors.NotReady: 503,
    errors.Unavailable: 503,
    errors.OutcomeUnknown: 504,
    errors.NoSpace: 507,
    errors.Damaged: 503,
    HotbedError: 500,
}

log = logging.getLogger(__name__)


def status_of(error: HotbedError) -> int:
    return next(STATUS[kind] for kind in type(error).__mro__ if kind in STATUS)


def typed(error: Exception, route: str) -> HotbedError:
    """The error as a client may see it. The details of an internal error go to the log instead."""
    if isinstance(error, HotbedError):
        return error
    log.error("%s failed", route, exc_info=error)
    return errors.Internal(f"Internal error; see {request_id.get()} in the gateway's log")


def status_response(status: int, message: str) -> Response:
    return json_response({"error": {"code": status, "message": message}}, status)


def error_response(error: HotbedError) -> Response:
    """Moonraker's form, which our own routes share."""
    return status_response(status_of(error), error.message)
