"""The stack's parameters. Each in OPTIONS is also an option of `waypost deploy`."""

import re
from dataclasses import dataclass

from chalicelib.api.console.background import TILE_URL_PATTERN
from infra import concurrency
from infra.template import Json

_URL = r"(https?://\S+)?"
_COUNT = r"[1-9][0-9]{0,8}"
_RETENTIONS = (1, 3, 5, 7, 14, 30, 60, 90, 120, 150, 180, 365, 400, 545, 731, 1096, 1827, 2192, 2557, 3653)

MEMORY_CAPS = (512, 1024, 1536, 2048, 3008)


@dataclass(frozen=True, slots=True)
class Parameter:
    """A template parameter, and the values that it allows."""

    name: str
    description: str
    default: str = ""
    pattern: str = ".*"
    bounds: tuple[int, int] | None = None  # makes it a number
    choices: tuple[int, ...] = ()  # likewise
    is_secret: bool = False
    is_mapping_key: bool = False  # which must be a string

    @property
    def option(self) -> str:
        """Its command-line option: `PublicUrl` is `--public-url`."""
        return "-" + re.sub("(?=[A-Z])", "-", self.name).lower()

    def fault(self, value: str) -> str | None:
        """Why CloudFormation would refuse the value."""
        number = int(value) if re.fullmatch(_COUNT, value) else 0
        if self.choices and number not in self.choices:
            return f"must be one of {', '.join(map(str, self.choices))}"
        if self.bounds and not self.bounds[0] <= number <= self.bounds[1]:
            return f"must be a whole number from {self.bounds[0]} to {self.bounds[1]}"
        return None if re.fullmatch(self.pattern, value) else f"must match {self.pattern}"

    def declaration(self) -> Json:
        common = {"Description": self.description, "Default": self.default}
        if self.choices:
            kind = "String" if self.is_mapping_key else "Number"
            return {"Type": kind, **common, "AllowedValues": list(map(str, self.choices))}
        if self.bounds:
            return {"Type": "Number", **common, "MinValue": self.bounds[0], "MaxValue": self.bounds[1]}
        return {"Type": "String", **common, "AllowedPattern": self.pattern, "NoEcho": self.is_secret}


# The functions get each as an environment variable: `PublicUrl` is WAYPOST_PUBLIC_URL.
SETTINGS = (
    Parameter("PublicUrl", "The address that links start with, behind a proxy.", pattern=_URL),
    Parameter("AllowedNetworks", "Non-public CIDR ranges that users' URLs may point to."),
    Parameter("CorsOrigins", "The web origins whose pages may call the API."),
    Parameter("AppQuota", "Writes a minute for each DynNav app.", pattern=f"({_COUNT})?"),
    Parameter("ValhallaUrl", "A Valhalla service; it may hold a password.", pattern=_URL, is_secret=True),
    Parameter("CamaraApiUrl", "The root of a CAMARA Location Retrieval API.", pattern=_URL),
    Parameter("CamaraTokenUrl", "The CAMARA provider's OAuth token endpoint.", pattern=_URL),
    Parameter("CamaraClientId", "The CAMARA client's id."),
    Parameter("CamaraClientSecret", "The CAMARA client's secret.", is_secret=True),
    Parameter(
        "CamaraPrivateKey",
        "The CAMARA client's private key, as PEM or a JWK: EC, or RSA of 2,048 bits.",
        pattern=".{0,1800}",  # all of a function's variables must fit in 4 KB
        is_secret=True,
    ),
    Parameter("CamaraKeyId", "The id under which the CAMARA provider has that key."),
    Parameter("CamaraPurpose", "Why devices are located, as a dpv: term.", pattern="((dpv:)?[A-Za-z0-9]+)?"),
    Parameter("CamaraGrant", "How CAMARA tokens are got.", pattern="(client_credentials|jwt-bearer)?"),
    Parameter("CamaraScope", "The OAuth scope to ask the CAMARA provider for."),
    Parameter("Wgs84X", "What x means in a WGS84 location.", pattern="(latitude|longitude)?"),
    Parameter("TileUrl", "Raster tiles for the console's background.", pattern=f"({TILE_URL_PATTERN})?"),
    Parameter("TileCredit", "The credit to show with those tiles.", pattern=".{0,200}"),
    Parameter("MapCacheMib", "How much of the map a function keeps on disk.", pattern=f"({_COUNT})?"),
    Parameter("DeliveryConcurrency", "Callbacks in flight at once.", "500", bounds=(2, 1000)),
)

OPTIONS = (
    *SETTINGS,
    Parameter("AlarmEmail", "An address to send alarms to.", pattern=r"([^@\s]+@[^@\s]+)?"),
    Parameter("RateLimit", "Requests a second, from all clients together.", "200", bounds=(1, 100_000)),
    Parameter("BurstLimit", "Requests in a burst, from all clients together.", "400", bounds=(1, 100_000)),
    Parameter("StorageMib", "Temporary storage of functions that load the map.", "2048", bounds=(512, 10240)),
    Parameter(
        "MaxMemory",
        "The most MB that a function gets.",
        str(MEMORY_CAPS[-1]),
        choices=MEMORY_CAPS,
        is_mapping_key=True,
    ),
    Parameter(
        "Concurrency",
        "The Lambda concurrency that `waypost deploy` sizes the stage for, if the account has as much.",
        str(concurrency.USUAL_QUOTA),
        bounds=(10, 100_000),
    ),
    Parameter("LogRetentionDays", "How long logs are kept.", "30", choices=_RETENTIONS),
)

MAP_KEY = Parameter("MapKey", "The key of the map bundle in the stack's bucket.")
DELIVERIES_WANTED = Parameter(
    "DeliveriesWanted",
    "What `waypost deploy` raises DeliveryConcurrency to when the account allows.",
    "500",
    bounds=(2, 1000),
)


def declarations() -> Json:
    """The template's `Parameters` section."""
    return {
        "CodeBucket": {"Type": "String", "Description": "The bucket that holds deployment.zip."},
        "CodeKey": {"Type": "String", "Description": "The key of deployment.zip."},
        **{parameter.name: parameter.declaration() for parameter in (MAP_KEY, *OPTIONS, DELIVERIES_WANTED)},
        **concurrency.declarations(),
    }
