"""Configuration, read from the environment on each use so that a local stack can set it late."""

import os

DEFAULT_MAP_CACHE_MIB = 768


def table_name() -> str:
    return os.environ["WAYPOST_TABLE"]


def index_table_name() -> str:
    return os.environ["WAYPOST_INDEX_TABLE"]


def bucket_name() -> str:
    return os.environ["WAYPOST_BUCKET"]


def topic_arn() -> str:
    return os.environ["WAYPOST_TOPIC_ARN"]


def queue_url(queue: str) -> str:
    return os.environ[f"WAYPOST_{queue.upper()}_QUEUE_URL"]


def dead_letters_url(queue: str) -> str:
    return os.environ[f"WAYPOST_{queue.upper()}_DEAD_LETTERS_URL"]


def map_key() -> str | None:
    """The S3 key of the map bundle in use. A bundle is immutable, so a new map has a new key."""
    return os.environ.get("WAYPOST_MAP_KEY") or None


def map_cache_bytes() -> int:
    """How much of a map's graph and roads a process keeps in temporary storage."""
    return max(1, int(os.environ.get("WAYPOST_MAP_CACHE_MIB", "").strip() or DEFAULT_MAP_CACHE_MIB)) * 2**20


def memory_mb() -> int:
    """The function's memory, as Lambda gives it. Elsewhere it is the API function's default."""
    return int(os.environ.get("AWS_LAMBDA_FUNCTION_MEMORY_SIZE") or 2_048)


def valhalla_url() -> str | None:
    """The root of a Valhalla service. Unset, each function routes on the bundle's own road graph."""
    return os.environ.get("WAYPOST_VALHALLA_URL", "").strip() or None


def public_url() -> str | None:
    """The address that links start with, where a proxy hides it from the request."""
    return os.environ.get("WAYPOST_PUBLIC_URL", "").rstrip("/") or None


def tile_url() -> str | None:
    """A template of raster tiles for the console's background."""
    return os.environ.get("WAYPOST_TILE_URL", "").strip() or None


def tile_credit() -> str | None:
    return os.environ.get("WAYPOST_TILE_CREDIT", "").strip() or None


def allowed_networks() -> list[str]:
    """Non-public CIDR ranges that users' URLs may still point to."""
    return os.environ.get("WAYPOST_ALLOWED_NETWORKS", "").replace(",", " ").split()


def on_lambda() -> bool:
    return "AWS_LAMBDA_FUNCTION_NAME" in os.environ


def is_open() -> bool:
    """Whether requests need no key. The local stack sets this; a deployed one cannot."""
    return os.environ.get("WAYPOST_OPEN") == "1" and not on_lambda()


def cors_origins() -> list[str]:
    """The web origins whose pages may call the API. `*` is any."""
    listed = os.environ.get("WAYPOST_CORS_ORIGINS", "").lower().replace(",", " ").split()
    return [origin.rstrip("/") for origin in listed]


def app_quota() -> int:
    """How many writes a minute each DynNav app may make."""
    return max(1, int(os.environ.get("WAYPOST_APP_QUOTA", "").strip() or 6_000))


def delivery_concurrency() -> int:
    """How many delivery workers can run at once. The default is the local stack's."""
    return int(os.environ.get("WAYPOST_DELIVERY_CONCURRENCY") or 64)


def tracking_concurrency() -> int:
    return int(os.environ.get("WAYPOST_TRACKING_CONCURRENCY") or 64)


def geometry_concurrency() -> int:
    return int(os.environ.get("WAYPOST_GEOMETRY_CONCURRENCY") or 64)


def camara_api_url() -> str | None:
    """The root of a CAMARA Location Retrieval API, up to its version. Unset, no provider is asked."""
    return os.environ.get("WAYPOST_CAMARA_API_URL", "").strip() or None


def camara_token_url() -> str:
    return os.environ.get("WAYPOST_CAMARA_TOKEN_URL", "").strip()


def camara_client_id() -> str:
    return os.environ.get("WAYPOST_CAMARA_CLIENT_ID", "")


def camara_client_secret() -> str:
    return os.environ.get("WAYPOST_CAMARA_CLIENT_SECRET", "")


def camara_private_key() -> str:
    return os.environ.get("WAYPOST_CAMARA_PRIVATE_KEY", "").strip()


def camara_key_id() -> str:
    return os.environ.get("WAYPOST_CAMARA_KEY_ID", "").strip()


def camara_purpose() -> str:
    return os.environ.get("WAYPOST_CAMARA_PURPOSE", "").strip()


def camara_grant() -> str:
    return os.environ.get("WAYPOST_CAMARA_GRANT", "").strip().lower()


def camara_scope() -> str:
    return os.environ.get("WAYPOST_CAMARA_SCOPE") or "location-retrieval:read"


def wgs84_x_is_longitude() -> bool:
    """Whether x is longitude in WGS84, as in TMF675's samples and unlike in its field table."""
    return os.environ.get("WAYPOST_WGS84_X", "").strip().lower() == "longitude"
