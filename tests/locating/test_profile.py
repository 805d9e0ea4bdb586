"""CAMARA's Security and Interoperability Profile, from a task to the provider. Signatures are checked here
with the primitives of RFC 7518, not with the library that made them."""

import json
from base64 import urlsafe_b64decode
from urllib.parse import parse_qsl

import pytest
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, ed25519, padding, rsa
from cryptography.hazmat.primitives.asymmetric.utils import encode_dss_signature
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat
from joserfc.jwk import RSAKey

from chalicelib import times
from chalicelib.locating.camara import Provider
from tests.locating.documents import circle, encoded
from tests.locating.test_camara import PHONE, grant
from tests.support.listener import Listener
from tests.support.tmf import LOCATE, finished

EC, P384 = ec.generate_private_key(ec.SECP256R1()), ec.generate_private_key(ec.SECP384R1())
RSA = rsa.generate_private_key(65537, 2048)
SCOPE = "dpv:ServiceProvision location-retrieval:read"


def pem(key, form=PrivateFormat.PKCS8, encryption=None):
    return key.private_bytes(Encoding.PEM, form, encryption or NoEncryption()).decode()


def jwk(private=True, **more):
    return json.dumps(RSAKey.import_key(pem(RSA)).as_dict(private=private) | more)


@pytest.fixture
def configure(monkeypatch):
    def set_all(**values):
        for name, value in values.items():
            monkeypatch.setenv(f"WAYPOST_CAMARA_{name.upper()}", value)

    return set_all


@pytest.fixture
def issuer(service, server, configure, request):
    with Listener() as listening:
        listening.always(200, body=grant("issued"))
        server.always(200, body=encoded(circle()))
        # Ports are reused, so the path keeps one test's token from the next.
        listening.token_url = f"{listening.url}/{hash(request.node.name)}"
        configure(api_url=server.url, token_url=listening.token_url, client_id="waypost")
        configure(private_key=pem(EC), purpose="ServiceProvision")
        yield listening


def locate(service, uri=PHONE):
    return finished(service, LOCATE, {"thing": {"type": "device", "uri": uri}})


def form_of(request):
    assert "authorization" not in request.headers
    return dict(parse_qsl(request.body.decode()))


def verified(token, key):
    """The header and the claims."""
    header, claims, signature = (urlsafe_b64decode(part + "==") for part in token.split("."))
    signed, algorithm = token.rpartition(".")[0].encode(), json.loads(header)["alg"]
    digest = getattr(hashes, f"SHA{algorithm[2:]}")()
    if algorithm.startswith("ES"):
        half = len(signature) // 2
        pair = int.from_bytes(signature[:half]), int.from_bytes(signature[half:])
        key.public_key().verify(encode_dss_signature(*pair), signed, ec.ECDSA(digest))
    else:
        pss = padding.PSS(padding.MGF1(digest), digest.digest_size)
        key.public_key().verify(signature, signed, pss if algorithm[0] == "P" else padding.PKCS1v15(), digest)
    return json.loads(header), json.loads(claims)


def assert_is_short_lived(claims):
    assert 0 <= times.now().timestamp() - claims["iat"] < 60
    assert 0 < claims["exp"] - claims["iat"] <= 300


def test_the_client_proves_itself_with_a_new_assertion_each_time(service, server, issuer, configure):
    configure(client_secret="left over", key_id="2026-1")
    server.answer(401)

    assert locate(service)["geographicLocation"]

    forms = [form_of(request) for request in issuer.received]
    (header, claims), (_, later) = (verified(form.pop("client_assertion"), EC) for form in forms)
    assert forms[0] == {
        "grant_type": "client_credentials",
        "scope": SCOPE,
        "client_id": "waypost",
        "client_assertion_type": "urn:ietf:params:oauth:client-assertion-type:jwt-bearer",
    }
    assert (header["alg"], header["kid"]) == ("ES256", "2026-1")
    assert (claims["iss"], claims["sub"], claims["aud"]) == ("waypost", "waypost", issuer.token_url)
    assert claims["jti"] != later["jti"]
    assert_is_short_lived(claims)
    assert server.received[1].json() == {"device": {"phoneNumber": "+4235550100"}}


CURVE = "-----BEGIN EC PARAMETERS-----\nBggqhkjOPQMBBw==\n-----END EC PARAMETERS-----\n"
SPELLINGS = {
    "PKCS 8": (pem(RSA), RSA, {"alg": "RS256"}),
    "PKCS 1 on one line": (
        " ".join(pem(RSA, PrivateFormat.TraditionalOpenSSL).split()),
        RSA,
        {"alg": "RS256"},
    ),
    "escaped": (pem(P384).replace("\n", "\\n"), P384, {"alg": "ES384"}),
    "ecparam": (CURVE + pem(EC, PrivateFormat.TraditionalOpenSSL), EC, {"alg": "ES256"}),
    "JWK": (jwk(alg="PS256", kid="k1"), RSA, {"alg": "PS256", "kid": "k1"}),
}


@pytest.mark.slow
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_the_key_decides_the_algorithm(service, issuer, configure, spelling):
    text, key, expected = SPELLINGS[spelling]
    configure(private_key=text)
    locate(service)
    header, _ = verified(form_of(issuer.received[0])["client_assertion"], key)
    assert header == {"typ": "JWT", **expected}


@pytest.mark.parametrize(
    "settings", [{"purpose": "dpv:ServiceProvision"}, {"purpose": "", "scope": SCOPE}, {"scope": SCOPE}]
)
def test_the_purpose_is_sent_once(service, issuer, configure, settings):
    configure(**settings)
    locate(service)
    assert form_of(issuer.received[0])["scope"] == SCOPE


def test_a_three_legged_token_names_the_phone_and_the_request_does_not(service, server, issuer, configure):
    configure(grant="jwt-bearer")

    for number in ("tel:+423-555-0100", "+4235550101"):
        assert locate(service, number)["geographicLocation"]

    forms = [form_of(request) for request in issuer.received]
    first, second = (verified(form.pop("assertion"), EC)[1] for form in forms)
    assert forms[0] == {"grant_type": "urn:ietf:params:oauth:grant-type:jwt-bearer"}
    assert (first["sub"], second["sub"]) == ("tel:+4235550100", "tel:+4235550101")
    assert (first["iss"], first["aud"], first["scope"]) == ("waypost", issuer.token_url, SCOPE)
    assert_is_short_lived(first)
    assert [request.json() for request in server.received] == [{}, {}]
    assert "only phone numbers" in locate(service, "192.0.2.7:4000")["reason"]


def test_without_consent_the_api_is_not_asked(service, server, issuer, configure):
    configure(grant="jwt-bearer")
    issuer.answer(400, body=encoded({"error": "invalid_grant"}))
    assert ("invalid_grant" in locate(service)["reason"], server.received) == (True, [])


def test_a_network_access_identifier_goes_only_to_a_provider_outside_the_profile(
    service, server, issuer, configure
):
    task = locate(service, "van7@fleet.example")
    assert (task["status"], "user@realm" in task["reason"], issuer.received) == ("done", True, [])

    configure(private_key="", client_secret="secret", purpose="")
    locate(service, "van7@fleet.example")
    assert server.received[0].json() == {"device": {"networkAccessIdentifier": "van7@fleet.example"}}


BAD_KEYS = {
    "text": "hunter2",
    "cut short": pem(RSA)[:400],
    "encrypted": pem(EC, encryption=serialization.BestAvailableEncryption(b"hunter2")),
    "short": pem(rsa.generate_private_key(65537, 1024)),
    "Ed25519": pem(ed25519.Ed25519PrivateKey.generate()),
    "public": jwk(private=False),
    "symmetric": '{"kty": "oct", "k": "hunter2hunter2hunter2hunter2"}',
    "no signature": jwk(alg="none"),
    "for encryption": jwk(use="enc"),
    "empty JWK": "{}",
}
FAULTS = {
    "no purpose": ({"purpose": ""}, "exactly one purpose"),
    "two purposes": ({"scope": "dpv:Marketing location-retrieval:read"}, "exactly one purpose"),
    "unknown grant": ({"grant": "password"}, "WAYPOST_CAMARA_GRANT"),
    "grant with no key": ({"grant": "jwt-bearer", "private_key": "", "client_secret": "s"}, "PRIVATE_KEY"),
    **{name: ({"private_key": text}, "WAYPOST_CAMARA_PRIVATE_KEY must") for name, text in BAD_KEYS.items()},
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Key size")
@pytest.mark.parametrize("fault", FAULTS)
def test_a_bad_setting_is_named_and_nothing_is_sent(service, server, issuer, configure, caplog, fault):
    settings, words = FAULTS[fault]
    configure(**settings)
    task = locate(service)
    assert (task["status"], words in task["reason"]) == ("terminatedWithError", True), task
    assert (issuer.received, server.received) == ([], [])
    assert "hunter2" not in task["reason"] + caplog.text


@pytest.mark.parametrize("setting", ["api_url", "token_url"])
def test_plain_http_is_refused_beyond_loopback(issuer, configure, setting):
    configure(**{setting: "http://localhost.provider.example/"})
    provider = Provider.from_settings()
    assert (provider.tokens, "TLS" in provider.fault) == (None, True)
