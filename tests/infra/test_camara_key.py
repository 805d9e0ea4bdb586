"""The CAMARA client's private key, on its way from `waypost deploy` to the one function that signs."""

import json

import pytest

from chalicelib.locating.assertions import Signer
from tests.infra.test_deploy import variables_of
from tests.locating.test_profile import RSA, pem
from tests.support.drawn import draw

pytestmark = pytest.mark.filterwarnings("ignore:Tried to parse AWS")  # the types that moto skips

VARIABLE = "WAYPOST_CAMARA_PRIVATE_KEY"
LAMBDA_VARIABLES_BYTES = 4096


@pytest.mark.slow
def test_a_pem_file_on_standard_input_reaches_one_function_and_fits(deploy):
    stage = "a-stage-of-20-length"
    options = {
        "--camara-api-url": "https://api.provider.example/location-retrieval/v0.5",
        "--camara-token-url": "https://auth.provider.example/oauth2/token",
        "--camara-client-id": "0b9c1f3e-5a77-4c0e-9d51-6f2a8e4b7c10",
        "--camara-purpose": "dpv:ServiceProvision",
        "--camara-private-key": "-",
    }
    arguments = [word for option in options.items() for word in option]
    result = deploy("--stage", stage, "--map", draw("A--B").bundle, *arguments, stdin=pem(RSA))

    assert result.exit_code == 0, result.output
    variables = variables_of(f"waypost-{stage}-geometry")
    assert variables[VARIABLE].split() == pem(RSA).split()
    assert Signer(variables[VARIABLE], VARIABLE)
    assert len(json.dumps(variables, separators=(",", ":"))) < LAMBDA_VARIABLES_BYTES
    assert VARIABLE not in variables_of(f"waypost-{stage}-api")
    assert pem(RSA).split("\n")[1] not in result.output


def test_a_key_that_is_cut_short_is_refused(deploy):
    result = deploy("--camara-private-key", "-", stdin=pem(RSA)[:400])
    assert (result.exit_code, "--camara-private-key: must be an unencrypted" in result.stderr) == (1, True)
