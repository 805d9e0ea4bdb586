"""The pages and their files. They hold no data, so they need no key."""

from html import escape
from string import Template
from urllib.parse import urlsplit

from chalicelib.api import oma
from chalicelib.api.caching import revalidated
from chalicelib.api.console import files
from chalicelib.api.http import Reply, Request
from chalicelib.api.routing import OPEN, Api

_GUARDS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; connect-src 'self'; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "Referrer-Policy": "same-origin",
}

api = Api(oma.write_error, OPEN)


@api.get("/", statuses=(302,))
def lead_to_console(request: Request) -> Reply:
    """Go to the map console."""
    return Reply(302, headers={"Location": f"{_root(request)}/console"})


@api.get("/console", gives="Page")
def read_console(request: Request) -> Reply:
    """The map console."""
    return _page(request, "console.html")


@api.get("/docs", gives="Page")
def read_reference(request: Request) -> Reply:
    """This reference, as an interactive page."""
    return _page(request, "reference.html")


@api.get("/console/{file_name}", gives="File")
def read_file(request: Request, file_name: str) -> Reply:
    """A script, style sheet or image of the console or the reference."""
    file = files.find(file_name)
    return _served(request, file.body, file.media_type, file.digest)


def _page(request: Request, name: str) -> Reply:
    body = Template(files.page(name)).substitute(files.tabs(), root=escape(_root(request))).encode()
    return _served(request, body, "text/html; charset=utf-8", files.digest_of(body))


def _served(request: Request, body: bytes, media_type: str, digest: str) -> Reply:
    reply = revalidated(request, digest, lambda: Reply(200, body, {"Content-Type": media_type}))
    return reply.with_headers(_GUARDS)


def _root(request: Request) -> str:
    """The stage or base path. A link from the page itself would depend on its trailing slash."""
    return urlsplit(request.base_url).path.rstrip("/")
