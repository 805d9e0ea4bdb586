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
    """The members of the request's document, whose root must be `root`."""
    return root_of(request, read_tree(request), root)


def read_tree(request: Request) -> Any:
    """The parsed body. Its first character tells XML from JSON, as clients often mislabel it."""
    return parsing.parse_xml(request.text) if request.text.lstrip().startswith("<") else request.json


def root_of(request: Request, tree: Any, root: str) -> Fields:
    """The members of a parsed document. Raises Invalid if its root is not `root`."""
    document = Fields(tree)
    if not any(name.casefold() == root.casefold() for name in tree):
        raise Invalid(root, f"is missing: the document's root must be {root!r}")
    check_format(request)  # before anything is stored
    return Fields(document.child(root).members if document.has(root) else {})


def request_format(request: Request) -> str:
    """The format of the request's body: XML or JSON."""
    start = request.opening.translate(None, b"\0\xef\xbb\xbf\xfe\xff").lstrip()
    return "XML" if start.startswith(b"<") or (not start and request.media_type.endswith("xml")) else "JSON"


def reply_format(request: Request) -> str:
    """The format to answer in: by `resFormat`, else `Accept`, else the request's own."""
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
    """Raises Invalid if `resFormat` is not XML, JSON or one of the others."""
    names = "XML", "JSON", *others
    if (chosen := request.parameter("resFormat")) and chosen.upper() not in map(str.upper, names):
        raise Invalid("resFormat", f"{chosen[:60]!r} is not one of: {', '.join(names)}")


def reply(request: Request, document: Document, status: int = 200) -> Reply:
    if status < 400:
        check_format(request)
    format = reply_format(request)
    return Reply(status, document.encode(format), {"Content-Type": FORMATS[format], "Vary": "Accept"})


def created(request: Request, document: Document) -> Reply:
    """The 201 reply for a new resource. With `Prefer: return=minimal` it holds only a reference."""
    url = document.content["resourceURL"]
    headers = {"Location": url}
    if re.search(r'\breturn\s*=\s*"?minimal\b', request.headers.get("prefer", ""), re.IGNORECASE):
        document = Document("resourceReference", {"resourceURL": url}, "common")
        headers["Preference-Applied"] = "return=minimal"
    return reply(request, document, 201).with_headers(headers)


def write_error(request: Request, status: int, error: WaypostError) -> Reply:
    """An error as an OMA `requestError`."""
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
