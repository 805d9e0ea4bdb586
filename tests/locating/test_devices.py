import pytest

from chalicelib.locating.camara import device_for
from chalicelib.locating.fix import NoFix

PHONE = {"phoneNumber": "+4235550100"}
NAI = {"networkAccessIdentifier": "van7@fleet.example"}


@pytest.mark.parametrize(
    ("uri", "device"),
    [
        ("tel:+423-555-0100;ext=2", PHONE),
        ("TEL:%2B4235550100", PHONE),
        (" +423 555 0100", PHONE),
        ("004235550100", PHONE),
        ("sip:+4235550100@ims.example;user=phone", PHONE),
        ("sips:van7:password@fleet.example:5061;transport=tcp", NAI),
        ("nai:van7@fleet.example", NAI),
        ("van7@fleet.example", NAI),
        ("192.0.2.7:4000", {"ipv4Address": {"publicAddress": "192.0.2.7", "publicPort": 4000}}),
        ("ip:192.0.2.7", {"ipv4Address": {"publicAddress": "192.0.2.7", "privateAddress": "192.0.2.7"}}),
        ("2001:DB8:0::7", {"ipv6Address": "2001:db8::7"}),
        ("[2001:db8::7]:4000", {"ipv6Address": "2001:db8::7"}),
    ],
)
def test_identifiers_become_devices(uri, device):
    assert device_for(uri) == device


@pytest.mark.parametrize(
    "uri",
    ["", "van7", "tel:5550100", "sip:fleet.example", "mailto:a@b.example", "192.0.2.700", "192.0.2.7:70000"],
)
def test_anything_else_is_a_device_that_cannot_be_found(uri):
    with pytest.raises(NoFix) as raised:
        device_for(uri)
    assert raised.value.not_found
    assert raised.value.permanent
