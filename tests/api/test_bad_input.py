"""Hostile and broken input on every operation. WAYPOST_FUZZ_ROUNDS and WAYPOST_FUZZ_SEED give other runs."""

import copy
import gzip
import json
import os
import random
import re
import resource
import zlib
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import urlencode, urlsplit

import pytest

from chalicelib.documents import oma
from tests.support.service import APP, event_body
from tests.support.story import tell
from tests.support.tmf import LOCATIONS_V4, SITES_V4, create, geojson

ROUNDS = int(os.environ.get("WAYPOST_FUZZ_ROUNDS", "6"))
SEED = int(os.environ.get("WAYPOST_FUZZ_SEED", "1"))
MB = 2**20
TARGETS = [
    ("POST", f"{APP}/trips"),
    ("POST", SITES_V4),
    ("PUT", "/traffic/v1/events/x"),
    ("POST", "/traffic/v1/feeds/x"),
    ("POST", "/admin/v1/keys"),
]
ODD = [
    *(None, True, [], {}, [[]], [None], [{}], {"": ""}, {"$t": {}}, ["a", "b"]),
    *(0, -1, 0.5, 90, -90, 180, 1e308, -1e-320, 10**30),
    *(
        "",
        " ",
        "NaN",
        "1e999",
        "1,5",
        "\N{SUPERSCRIPT TWO}",
        "\0",
        "\U0001f697",
        "x" * 3000,
        "<&]]>",
        "%s{0}",
    ),
    *("0001-01-01T00:00:00+23:59", "9999-12-31T23:59:59-23:59", "24:00", "../..", "/", "~", "#", "//["),
]
PARAMETERS = [
    *("limit", "offset", "after", "cursor", "fields", "sort", "bbox", "lat", "lon", "radius", "openAt", "at"),
    *("name", "name.gt", "status", "eId", "resFormat", "reference", "source", "state", "timezone", ".", ""),
]


def places_in(tree):
    for name in list(tree) if isinstance(tree, dict) else range(len(tree)):
        yield tree, name
        if isinstance(tree[name], dict | list):
            yield from places_in(tree[name])


def mutated(chance, body):
    """No URL is changed but for one from ODD, so nothing else can be called."""
    body = json.loads(json.dumps(body))
    for _ in range(chance.choice([1, 1, 2])):
        if places := list(places_in(body)):
            holder, name = chance.choice(places)
            other, other_name = chance.choice(places)
            swaps = [[holder[name]] * 2, other[other_name], *chance.sample(ODD, 6)]
            holder[name] = copy.deepcopy(chance.choice(swaps))
            if chance.random() < 0.1:
                del holder[name]
    return body


def encoded(chance, sent, body):
    data = json.dumps(body).encode()
    if "/dynnav/" in sent.url and chance.random() < 0.4:
        ((root, content),) = json.loads(json.dumps(sent.body)).items()
        data = oma.Document(root, content).encode("XML")
    elif chance.random() < 0.85:
        return data
    at = chance.choice([found.start() for found in re.finditer(rb'[<>{}"]', data)] or [0])
    return (
        data[:at]
        + chance.choice([b"", b"\xff", b"&x;", b"<!--", b"\\ud800", b"\0", b"[", b"<a/>"])
        + data[at + 1 :]
    )


@pytest.mark.slow
def test_no_mutation_of_a_sound_request_is_a_500(service, block):
    chance, statuses = random.Random(SEED), set()
    for sent in tell(service, block):
        for _ in range(ROUNDS):
            body = encoded(chance, sent, mutated(chance, sent.body))
            answer = service.request(sent.method, sent.url, body)
            assert answer.status < 500, (sent.url, body)
            statuses.add(answer.status)
            made = urlsplit(answer.headers.get("Location", sent.made)).path
            query = urlencode(
                {chance.choice(PARAMETERS): chance.choice(ODD) for _ in range(chance.randrange(3))}
            )
            url = f"{chance.choice([made, made.rpartition('/')[0]])}?{query}"
            assert service.get(url).status < 500, (url, body)
    service.settle()
    assert {200, 201, 400} <= statuses


@contextmanager
def memory_cap(megabytes):
    """Past it, an allocation fails, and the request is a 500."""
    status = Path("/proc/self/status")
    if not status.exists():
        pytest.skip("needs Linux to cap memory")
    used = int(re.search(r"VmData:\s*(\d+)", status.read_text())[1]) * 1024
    before = resource.getrlimit(resource.RLIMIT_DATA)
    resource.setrlimit(resource.RLIMIT_DATA, (used + megabytes * MB, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_DATA, before)


def gzip_bomb(opening):
    """One stream that would unpack to 2 GB, made by repeating a block that stands alone."""
    packer = zlib.compressobj(wbits=31)
    head = packer.compress(opening) + packer.flush(zlib.Z_FULL_FLUSH)
    return head + (packer.compress(b" " * MB) + packer.flush(zlib.Z_FULL_FLUSH)) * 2048


LAUGHS = "".join(f'<!ENTITY e{n} "{f"&e{n - 1};" * 10}">' for n in range(1, 12))
BOMBS = {
    "long": (lambda: b'{"a":"' + b"x" * 5 * MB + b'"}', "5 MB"),
    "deep JSON": (lambda: b'{"features":' + b"[" * MB + b"]" * MB + b"}", "nest"),
    "gzip": (lambda: gzip_bomb(b'{"features":['), "limit"),
    "deep XML": (lambda: b"<incidents>" + b"<incident>" * 200_000, "nest|JSON"),
    "entities": (
        lambda: f'<!DOCTYPE a [<!ENTITY e0 "x">{LAUGHS}]><incidents>&e11;</incidents>',
        "entit|JSON",
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", BOMBS)
def test_a_bomb_is_refused_within_a_memory_cap(service, kind):
    make, cause = BOMBS[kind]
    body = make()
    for method, url in TARGETS:
        service.request(method, url, "<a/>")  # loads its libraries
        with memory_cap(150):
            answer = service.request(method, url, body)
        assert answer.status in (400, 413), url
        assert re.search(cause, answer.body.decode()), url
    assert service.rows() == []


def test_the_memory_cap_binds():
    with memory_cap(150), pytest.raises(MemoryError):
        bytearray(200 * MB)


def test_a_gzipped_body_reads_as_the_plain_one(service, block):
    packed = gzip.compress(json.dumps(event_body((9, 47), description="Nebel")).encode())

    answer = service.put("/traffic/v1/events/x", packed, {"Content-Encoding": "gzip"})

    assert answer.expect(201).json()["properties"]["description"] == "Nebel"
    assert "gzip" in service.put("/traffic/v1/events/x", packed[:-9]).expect(400).error["text"]


def test_an_answer_too_long_for_lambda_is_packed(service):
    url = create(service, LOCATIONS_V4, geojson("Point", [9, 47], notes="x" * 4_600_000))["href"]

    answer = service.get(url, {"Accept-Encoding": "gzip"})

    assert answer.headers["Content-Encoding"] == "gzip"
    assert gzip.decompress(answer.body) == service.get(url).body
