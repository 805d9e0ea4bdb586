"""The HTTP side of OMA's network APIs: reading a body, format negotiation, replies and errors."""

import re
from typing import Any

from chalicelib import parsing
from chalicelib.api.http import Reply, Request
from chalicelib.documents.oma import FORMATS, Document
from chalicelib.documents.wire import XML
from chalicelib.errors import Invalid, NotPermitted, TooLarge, WaypostError
from chalicelib.values import Fields


class ServiceException(WaypostError):
    """An error whose id and opening words the standard gives."""

    def __init__(self, message_id: str, text: str, *variables: str) -> None:
        super().__init__(text)
        self.message_id = message_id
        self.variables = variables


def read(request: Request, root: str) -> Fields:
    """The request's document."""
    return root_of(request, read_tree(request), root)


def read_tree(request: Request) -> Any:
    """Its first character tells the format, as clients often mislabel it."""
    return parsing.parse_xml(request.text) if request.text.lstrip().startswith("<") else request.json


def root_of(request: Request, tree: Any, root: str) -> Fields:
    document = Fields(tree)
    if not any(name.casefold() == root.casefold() for name in tree):
        raise Invalid(root, f"is missing: the document's root must be {root!r}")
    check_format(request)  # before anything is stored
    return Fields(document.child(root).members if document.has(root) else {})


def request_format(request: Request) -> str:
    start = request.opening.translate(None, b"\0\xef\xbb\xbf\xfe\xff").lstrip()
    return "XML" if start.startswith(b"<") or (not start and request.media_type.endswith("xml")) else "JSON"


def reply_format(request: Request) -> str:
    """`resFormat` wins, then `Accept`, then the request's own format."""
    for chosen in request.query.get("resFormat", ()):
        if chosen.strip().upper() in FORMATS:
            return chosen.strip().upper()
    for media_type in request.accepted():
        if media_type in (XML, "text/xml"):
            return "XML"
        if media_type.endswith("json"):
            return "JSON"
        if "*" in media_type:
            break
    return request_format(request)


def check_format(request: Request, *others: str) -> None:
    names = "XML", "JSON", *others
    if (chosen := request.parameter("resFormat")) and chosen.upper() not in map(str.upper, names):
        raise Invalid("resFormat", f"{chosen[:60]!r} is not one of: {', '.join(names)}")


def reply(request: Request, document: Document, status: int = 200) -> Reply:
    if status < 400:
        check_format(request)
    format = reply_format(request)
    return Reply(status, document.encode(format), {"Content-Type": FORMATS[format], "Vary": "Accept"})


def created(request: Request, document: Document) -> Reply:
    url = document.content["resourceURL"]
    headers = {"Location": url}
    if re.search(r'\breturn\s*=\s*"?minimal\b', request.headers.get("prefer", ""), re.IGNORECASE):
        document = Document("resourceReference", {"resourceURL": url}, "common")
        headers["Preference-Applied"] = "return=minimal"
    return reply(request, document, 201).with_headers(headers)


def write_error(request: Request, status: int, error: WaypostError) -> Reply:
    kind, message_id, text, variables = "serviceException", "SVC0002", str(error), []
    if isinstance(error, ServiceException):
        message_id, variables = error.message_id, list(error.variables)
    elif isinstance(error, Invalid):
        text, variables = f"Invalid input value for {error}", [error.field]
    elif isinstance(error, NotPermitted | TooLarge) or status in (401, 405, 409, 429):
        kind, message_id = "policyException", "POL0001"
    elif status >= 500:
        message_id = "SVC0001"
    content = {kind: {"messageId": message_id, "text": text, "variables": variables or None}}
    return reply(request, Document("requestError", content, "common"), status)
