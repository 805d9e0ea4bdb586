"""The signed JWTs with which a client proves who it is (RFC 7523)."""

import json
import re
import secrets
from base64 import b64decode
from collections.abc import Mapping
from datetime import datetime

from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives.asymmetric.ec import EllipticCurvePrivateKey
from cryptography.hazmat.primitives.asymmetric.rsa import RSAPrivateKey
from cryptography.hazmat.primitives.serialization import load_der_private_key
from joserfc import jwt
from joserfc.errors import JoseError
from joserfc.jwk import ECKey, RSAKey, import_key

from chalicelib.errors import Invalid

LIFETIME_S = 120  # CAMARA allows 300 from the time of receipt, which leaves room for a clock that is ahead

_ARMOUR = re.compile(r"-----[A-Z ]+-----|\\n|\s")
_BY_CURVE = {"P-256": "ES256", "P-384": "ES384", "P-521": "ES512"}
_FOR_RSA = ("RS256", "RS384", "RS512", "PS256", "PS384", "PS512")
_LEAST_RSA_BITS = 2048  # RFC 7518, section 3.3


class Signer:
    """Signs JWTs with a private key: a JWK, or PEM whose line breaks may have been lost or escaped."""

    def __init__(self, private_key: str, field: str, key_id: str = "") -> None:
        try:
            self._key = _read_key(private_key.strip())
            algorithm = _algorithm_for(self._key)
        except (JoseError, UnsupportedAlgorithm, ValueError, TypeError, LookupError):
            # The libraries' own messages may quote the key.
            reason = "must be an unencrypted private key, as PEM or a JWK: EC, or RSA of 2,048 bits or more"
            raise Invalid(field, reason) from None
        key_id = key_id or self._key.kid or ""
        self._header = {"alg": algorithm} | ({"kid": key_id} if key_id else {})

    def sign(self, claims: Mapping[str, str], now: datetime) -> str:
        """A JWT for one use."""
        issued_s = int(now.timestamp())
        once = {"jti": secrets.token_urlsafe(16), "iat": issued_s, "exp": issued_s + LIFETIME_S}
        return jwt.encode(self._header, {**claims, **once}, self._key, [self._header["alg"]])


def _read_key(text: str) -> ECKey | RSAKey:
    if text.startswith("{"):
        key = import_key(json.loads(text))
    else:
        # OpenSSL's `ecparam` puts the curve in a block of its own, before the key.
        der = b64decode(_ARMOUR.sub("", text.rpartition("-----END EC PARAMETERS-----")[2]), validate=True)
        key = _from_der(der)
    if not isinstance(key, ECKey | RSAKey) or not key.is_private:
        raise ValueError("not a private key")
    key.check_use("sig")
    key.check_key_op("sign")
    return key


def _from_der(der: bytes) -> ECKey | RSAKey:
    private = load_der_private_key(der, password=None)
    if isinstance(private, EllipticCurvePrivateKey):
        return ECKey.import_key(private)
    if isinstance(private, RSAPrivateKey):
        return RSAKey.import_key(private)
    raise ValueError("neither EC nor RSA")


def _algorithm_for(key: ECKey | RSAKey) -> str:
    """The signing algorithm that a JWK names, or else the usual one for the key's type."""
    if isinstance(key, RSAKey) and key.public_key.key_size < _LEAST_RSA_BITS:
        raise ValueError("too short")
    fitting = _FOR_RSA if isinstance(key, RSAKey) else (_BY_CURVE[key.curve_name],)
    if (algorithm := key.alg or fitting[0]) not in fitting:
        raise ValueError("the algorithm is for another type of key")
    return algorithm
