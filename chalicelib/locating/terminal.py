"""OMA Terminal Location answers, whose XML and JSON parse to the same tree."""

import re

from chalicelib.locating.fix import Fix, NoFix
from chalicelib.locating.members import accuracy_m, position_of, time_of
from chalicelib.values import Fields

_MESSAGE_ID = re.compile(r"(?:SVC|POL)\d{3,4}", re.ASCII)
# Invalid input and no valid address. The URI is the whole request, so it would fail again.
_BAD_REQUESTS = {"SVC0002", "SVC0004"}


def read_terminal_location(parent: Fields) -> Fix:
    """Reads the one `terminalLocation` of a list or of the document's root."""
    terminals = parent.children("terminalLocation")
    if not terminals:
        raise NoFix("The answer lists no terminal", not_found=True)
    if len(terminals) > 1:
        raise NoFix("The answer lists several terminals; the URI must name one", permanent=True)
    terminal = terminals[0]
    status = terminal.choice("locationRetrievalStatus", ("retrieved", "notretrieved", "error"), "retrieved")
    if status != "retrieved" and terminal.has("errorInformation"):
        raise _failure(terminal.child("errorInformation"), not_found=True)
    if status != "retrieved":
        raise NoFix("The server did not retrieve the terminal's location", not_found=True)
    location = terminal.child("currentLocation")
    return Fix(position_of(location), accuracy_m(location), time_of(location, "timestamp"))


def request_error(error: Fields) -> NoFix:
    """The failure that an OMA `requestError` reports."""
    kind = "policyException" if error.has("policyException") else "serviceException"
    return _failure(error.child(kind), not_found=False)


def _failure(details: Fields, not_found: bool) -> NoFix:
    code = details.optional_text("messageId") or ""
    if not _MESSAGE_ID.fullmatch(code):
        return NoFix("The server reported an error", not_found=not_found)
    if code in _BAD_REQUESTS:
        reason = f"The server does not accept the terminal's address or another parameter ({code})"
        return NoFix(reason, permanent=True, not_found=True)
    if code.startswith("POL"):  # also rate limits, and consent that may yet be given
        return NoFix(f"The server's policy refuses the request ({code})")
    return NoFix(f"The server could not locate the terminal ({code})", not_found=not_found)
