"""The pages and their files. They hold no data, so they need no key."""

from collections.abc import Sequence
from html import escape
from string import Template
from urllib.parse import urlsplit

from chalicelib.api import oma
from chalicelib.api.console import background, files
from chalicelib.api.console.background import Background
from chalicelib.api.http import Reply, Request, revalidated
from chalicelib.api.routing import OPEN, Api

api = Api(oma.write_error, OPEN)


@api.get("/", statuses=(302,))
def lead_to_console(request: Request) -> Reply:
    """Go to the map console."""
    return Reply(302, headers={"Location": f"{_root(request)}/console"})


@api.get("/console", gives="Page")
def read_console(request: Request) -> Reply:
    """The map console."""
    return _page(request, "console.html", background.configured())


@api.get("/docs", gives="Page")
def read_reference(request: Request) -> Reply:
    """This reference, as an interactive page."""
    return _page(request, "reference.html")


@api.get("/console/{file_name}", gives="File")
def read_file(request: Request, file_name: str) -> Reply:
    """A script, style sheet or image of the console or the reference."""
    return _served(request, files.find(file_name))


def _page(request: Request, name: str, tiles: Background | None = None) -> Reply:
    texts = {
        "root": _root(request),
        "tile_url": tiles.url if tiles else "",
        "tile_credit": tiles.credit if tiles else "",
    }
    values = files.parts() | {name: escape(text) for name, text in texts.items()}
    body = Template(files.page(name)).substitute(values).encode()
    file = files.File(body, "text/html; charset=utf-8", files.digest_of(body))
    return _served(request, file, tiles.origins if tiles else ())


def _served(request: Request, file: files.File, image_origins: Sequence[str] = ()) -> Reply:
    images = " ".join(("'self'", "data:", *image_origins))
    policy = (
        f"default-src 'none'; script-src 'self'; style-src 'self'; img-src {images}; connect-src 'self'; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    )
    reply = revalidated(
        request, file.digest, lambda: Reply(200, file.body, {"Content-Type": file.media_type})
    )
    return reply.with_headers({"Content-Security-Policy": policy, "Referrer-Policy": "same-origin"})


def _root(request: Request) -> str:
    """The stage or base path. A link from the page itself would depend on its trailing slash."""
    return urlsplit(request.base_url).path.rstrip("/")
