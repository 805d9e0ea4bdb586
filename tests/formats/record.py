"""Records what the present code stores, for later releases to open: pytest tests/formats/record.py

Run it once when `store.models.FORMAT` rises. A released recording is never changed.
"""

import base64
import json
import shutil
from datetime import timedelta
from pathlib import Path

import boto3

from chalicelib import settings, times
from chalicelib.access import keys
from chalicelib.messaging.queues import Queue
from chalicelib.store import spill
from chalicelib.store.models import FORMAT
from tests.support.service import APP, TripView
from tests.support.speed_feeds import measured, point, site, site_table, speed, speed_file
from tests.support.story import tell
from tests.support.tmf import LOCATIONS_V4, SITES, SITES_V4, create, geojson

KEY = "a-key-from-an-earlier-release"
VALIDATIONS = "/tmf-api/geographicAddressManagement/v4/geographicAddressValidation"
SEARCHES = [
    f"{APP}/trips",
    f"{APP}/events/jam",
    "/traffic/v1/events/city:1",
    f"{SITES}?code=D1",
    f"{SITES_V4}?bbox=0,0,5,5",
    f"{LOCATIONS_V4}?name=Mast",
    "/admin/v1/deliveries",
]


def teach_speeds(service, town):
    """Westwards, where the story's trip does not go: finished trips, a detector and a reporting van."""
    (from_lon, from_lat), (to_lon, to_lat) = town.road("CB")
    ends = {"from_lon": from_lon, "from_lat": from_lat, "to_lon": to_lon, "to_lat": to_lat}
    trip = {"start": times.write_time(times.now() - timedelta(days=7)), "seconds": 90, **ends}
    service.post("/traffic/v1/speeds/trips", {"trips": [trip] * 5}).expect(200)
    table = site_table(site("fe", point(town.along("FE", 0.5), 270)))
    for text in (table, speed_file(measured("fe", speed(12), at=times.now()))):
        service.post("/traffic/v1/feeds/loops", text.encode()).expect(200)
    for step in range(4):
        service.clock.shift(30)
        lon, lat = town.along("CB", 0.1 + 0.25 * step)
        report = {"thing": {"type": "van", "uri": "8"}, "longitude": lon, "latitude": lat}
        service.post("/things/v1/positions", report).expect(201)
    service.settle()


def test_record(service, block, monkeypatch):
    folder = Path(__file__).parent / str(FORMAT)
    folder.mkdir()
    keys.adopt(KEY, ["admin"])
    teach_speeds(service, block)
    made = [sent.made for sent in tell(service, block) if "/things/" not in sent.made]
    with monkeypatch.context() as patched:
        patched.setattr(spill, "LARGEST_INLINE_BYTES", 0)
        made.append(create(service, LOCATIONS_V4, geojson("Point", [9, 47], name="Spilled"))["href"])
    validation = {"submittedGeographicAddress": {"streetName": "AB"}, "provideAlternative": True}
    made.append(create(service, VALIDATIONS, validation)["href"])
    minutes = {ends: service.plan(*block.road(ends)).best.minutes for ends in ("CB", "FE")}
    service.settle()
    # Leave a callback on its way, as an upgrade would.
    service.slow(block.road("AB"), 9)
    service.stack.pump.stream()
    service.stack.pump.queue(Queue.ROUTES)
    service.stack.pump.stream()

    trip = TripView(service, next(url for url in made if "/trips/" in url))
    urls = dict.fromkeys([*made, *trip.route_urls, *SEARCHES])
    tables = {"items": settings.table_name(), "index": settings.index_table_name()}
    rows = {name: boto3.client("dynamodb").scan(TableName=table)["Items"] for name, table in tables.items()}
    spills = [spill.Spill(*json.loads(row["spill"]["S"])) for row in rows["items"] if "spill" in row]
    recording = {
        "time": times.write_time(times.now()),
        "positions": {name: block[name] for name in "ABCDEF"},
        "minutes": minutes,
        "answers": {url: service.get(url).expect(200).json() for url in urls},
        "messages": {queue: service.stack.queue(queue).bodies() for queue in Queue},
        "objects": {each.key: spill.get(each) for each in spills},
        **rows,
    }
    text = json.dumps(recording, default=lambda data: base64.b64encode(data).decode(), separators=(",", ":"))
    (folder / "stored.json").write_text(text + "\n")
    shutil.copy(block.bundle, folder / "map.bundle")
