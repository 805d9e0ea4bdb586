"""A location server's answer, read by what it holds: servers label their formats carelessly."""

from contextlib import suppress

from chalicelib import parsing
from chalicelib.errors import Invalid
from chalicelib.locating import camara_answers, pidf, terminal
from chalicelib.locating.fix import Fix, NoFix
from chalicelib.locating.geojson import read_geojson
from chalicelib.locating.members import unusable_as_no_fix
from chalicelib.values import Fields


def read_fix(body: bytes, charset: str | None) -> Fix:
    """The position in an answer of any known format. Raises NoFix if it has no usable one."""
    root = read_document(body, charset)
    if error := stated_error(root):
        raise error
    with unusable_as_no_fix():
        if root.has("presence"):
            return pidf.read_presence(root.child("presence"))
        if root.has("locationResponse"):
            return pidf.read_held_response(root.child("locationResponse"))
        if root.has("terminalLocationList"):
            return terminal.read_terminal_location(root.child("terminalLocationList"))
        if root.has("terminalLocation"):
            return terminal.read_terminal_location(root)
        if root.has("area"):
            return camara_answers.read_location(root).fix
        if root.has("type") and any(map(root.has, ("coordinates", "geometry", "features"))):
            return read_geojson(root)
    raise NoFix("The answer holds no position as PIDF-LO, OMA Terminal Location, CAMARA or GeoJSON")


def read_document(body: bytes, charset: str | None) -> Fields:
    """The body parsed as XML or JSON. Raises NoFix if it is neither."""
    try:
        text = parsing.decode(body, charset).strip()
        return Fields(parsing.parse_xml(text) if text.startswith("<") else parsing.parse_json(text))
    except Invalid:
        problem = "is not an acceptable XML document or JSON object" if body.strip() else "is empty"
        raise NoFix(f"The answer {problem}") from None


def stated_error(root: Fields) -> NoFix | None:
    """The failure that the document reports, if it is an error of HELD, OMA or CAMARA."""
    if code := held_error_code(root):
        return pidf.held_error(code)
    with suppress(Invalid):
        return terminal.request_error(root.child("requestError"))
    return camara_answers.known_error(root)


def held_error_code(root: Fields) -> str | None:
    with suppress(Invalid):
        code = root.child("error").text("code")
        # Many JSON APIs have an `error.code` too, but theirs are numbers or constants.
        return code if code.isalpha() and code[0].islower() else None
    return None
