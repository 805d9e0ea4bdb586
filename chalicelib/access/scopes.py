"""What a key may do."""

from collections.abc import Collection

from chalicelib.errors import Invalid

ADMIN = "admin"
ANY_APP = "dynnav:*"  # an operation may need this, and the scope of any one app covers it
DYNNAV = "dynnav:{app_id}"
LOCATE = "locate"
PLACES_READ = "places:read"
PLACES_WRITE = "places:write"
POSITIONS_WRITE = "positions:write"
PROBE = "probe"
ROUTING = "routing"
TRAFFIC_READ = "traffic:read"
TRAFFIC_WRITE = "traffic:write"

FIXED = (
    PLACES_READ,
    PLACES_WRITE,
    LOCATE,
    TRAFFIC_READ,
    TRAFFIC_WRITE,
    ROUTING,
    POSITIONS_WRITE,
    PROBE,
    ADMIN,
)
# A key with no others may travel in a URL, where proxies and browsers may keep it.
NARROW = (ROUTING, PLACES_READ, TRAFFIC_READ, POSITIONS_WRITE, PROBE)

_APP_PREFIX = DYNNAV.format(app_id="")
# A write answers with the resource, so it could not be kept from reading.
_IMPLIED_BY = {PLACES_READ: PLACES_WRITE, TRAFFIC_READ: TRAFFIC_WRITE}


def covers(held: Collection[str], needed: str) -> bool:
    """Whether the scopes that a key holds grant the one that is needed."""
    if needed == ANY_APP and any(scope.startswith(_APP_PREFIX) for scope in held):
        return True
    return ADMIN in held or needed in held or _IMPLIED_BY.get(needed) in held


def checked(text: str) -> str:
    """The scope in its canonical spelling, or Invalid. An app's id keeps its case, as it does in a path."""
    text = text.strip()
    if text.lower() in FIXED:
        return text.lower()
    app_id = text[len(_APP_PREFIX) :].strip()
    if not text.lower().startswith(_APP_PREFIX) or not app_id:
        raise Invalid("scopes", f"{text[:60]!r} is not one of: dynnav:{{appId}}, {', '.join(FIXED)}")
    if not app_id.isprintable() or set(app_id) & set("/*{}"):
        raise Invalid("scopes", f"{text[:60]!r} does not name one app, as dynnav:myapp does")
    return DYNNAV.format(app_id=app_id)
