"""GDAL's OAPIF driver, from pyogrio's wheel, reads the layers."""

import json
import os
import subprocess
import sys

import pytest

from tests.api.test_ogc import LAYERS, fill

# In a process of its own, as GDAL keeps the interpreter's lock while it waits for our server.
READER = """
import json, sys, pyogrio, pyogrio.raw, shapely
url, layers, key = json.load(sys.stdin)
pyogrio.set_gdal_config_options({"GDAL_HTTP_AUTH": "BEARER", "GDAL_HTTP_BEARER": key} if key else {})
found = {"": [name for name, _ in pyogrio.list_layers("OAPIF:" + url)]}
for layer in layers:
    def read(**more):
        meta, _, shapes, columns = pyogrio.raw.read("OAPIF:" + url, layer=layer, PAGE_SIZE=2, **more)
        return meta["geometry_type"], [shapely.from_wkb(each).bounds[0] for each in shapes]
    found[layer] = [*read(), read(bbox=(10.5, 40, 13.5, 50))[1]]
print(json.dumps(found))
"""


def gdal(url, layers, key):
    given = json.dumps([url, list(layers), key])
    direct = os.environ | {"no_proxy": "127.0.0.1"}
    done = subprocess.run(
        [sys.executable, "-c", READER], env=direct, input=given, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.mark.parametrize("key", ["none", "header", "query"])
def test_gdal_reads_every_collection_through_pages_and_a_box(locked, block, url, key, monkeypatch):
    fill(locked)
    readable = set(LAYERS) - ({"things"} if key == "query" else set())
    if key == "none":
        monkeypatch.setenv("WAYPOST_OPEN", "1")
    query = f"?api_key={locked.with_key('places:read', 'traffic:read').key}" if key == "query" else ""

    found = gdal(f"{url}/ogc{query}", readable, locked.key if key == "header" else "")

    assert set(found.pop("")) == readable
    for layer, (geometry_type, everywhere, in_box) in found.items():
        copies = 3 if layer == "sites" else 1
        assert geometry_type == LAYERS[layer]
        assert sorted(map(round, everywhere)) == sorted([10, 11, 12, 13, 14] * copies), layer
        assert sorted(map(round, in_box)) == sorted([11, 12, 13] * copies), layer
