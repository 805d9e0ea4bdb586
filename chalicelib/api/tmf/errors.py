"""TM Forum's error body, which the routes for things and geofences also use."""

from http import HTTPStatus

from chalicelib.api.http import Reply, Request, json_reply
from chalicelib.documents.tmf.dialect import Release
from chalicelib.errors import WaypostError


def write_error(request: Request, status: int, error: WaypostError, release: Release = Release.V4) -> Reply:
    body = {
        "code": status if release is Release.R17 else str(status),
        "reason": str(error),
        "message": f"{HTTPStatus(status).phrase}: {error}",
        "status": str(status),
    }
    return json_reply(body, status)
