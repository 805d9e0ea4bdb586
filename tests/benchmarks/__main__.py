"""`make bench`: one line for each measurement, beside its reference. Names given as arguments choose some."""

import argparse
import os
import shutil
import sys
from contextlib import contextmanager
from pathlib import Path
from statistics import median

os.environ |= {"POWERTOOLS_LOG_LEVEL": "ERROR", "POWERTOOLS_METRICS_DISABLED": "true"}

import pytest
import time_machine

from chalicelib.local.isolation import isolate_from_aws

isolate_from_aws()

from chalicelib import times
from chalicelib.local.stack import LocalStack
from tests.benchmarks import addresses as typed_addresses
from tests.benchmarks import (
    arrival_times,
    cold_start,
    country_distances,
    counts,
    datex_feed,
    dialects,
    fences,
    idle_console,
    mixed_load,
    planning,
    usage,
)
from tests.benchmarks import release as first_release
from tests.benchmarks import speed_feed as detector_speeds
from tests.benchmarks import subscribers as many_subscribers
from tests.benchmarks.country import command as whole_country
from tests.benchmarks.drives import command as simulated_drives
from tests.support.listener import Listener
from tests.support.service import BLOCK, Service

missed = []


def row(work, ours, reference, unit, peer, most, also=True, note=""):
    if reference is None:
        print(f"{work}: {ours:,.4g} {unit}; {peer} is not installed", flush=True)
        return
    is_met = ours / reference <= most and also
    missed.extend([] if is_met else [work])
    figures = f"{_shown(ours)} {unit}, {peer} {_shown(reference)}, ratio {ours / reference:.2f}"
    print(f"{work}: {figures} (at most {most}: {'met' if is_met else 'MISSED'}){note}", flush=True)


def _shown(number):
    return f"{number:,.0f}" if number >= 100 else f"{number:.3g}"


@contextmanager
def open_service():
    with LocalStack() as stack, Listener() as listener, time_machine.travel(times.now()) as clock:
        service = Service(stack, listener, clock)
        service.start_afresh()
        yield service


@contextmanager
def locked_service():
    with open_service() as service:
        service.key = service.with_key("admin").key
        del os.environ["WAYPOST_OPEN"]
        yield service


def trip():
    if not (data := os.environ.get("WAYPOST_TEST_DATA")):
        print("Trip on Malta: needs maps/malta.osm.pbf under WAYPOST_TEST_DATA")
        return
    extract = Path(data, "maps", "malta.osm.pbf")
    with locked_service() as service:
        pairs = planning.set_up(service, extract)
        ms = planning.measure(service, extract, pairs)
        osrm = f"OSRM {ms['osrm']:.1f} ms" if "osrm" in ms else "OSRM (osrm-bindings) is not installed"
        note = f"; storage on moto {ms['storage']:.0f} ms; {osrm}"
        row("Trip on Malta", ms["ours"], ms["valhalla"], "ms", "Valhalla", 1.7, note=note)
        taken = counts.round_trips(service, *pairs[0])
        row("Creating a trip", taken.pop("trip"), 6, "round trips", "allowed", 1)
        row("Reading a route, site or location", max(taken.values()), 2, "round trips", "allowed", 1)
        used = usage.measure(service, pairs[:20])
        row("Write units of an active trip", used["write units"], 80, "units", "allowed", 1)
        row("AWS calls of an active trip", used["AWS calls"], 120, "calls", "allowed", 1)
        row("A million active trips", usage.dollars_a_million(used), 200, "dollars", "allowed", 1)
        units, kind = usage.busiest_shared_key(used)
        row("Write units on one shared key", units, 5, "units a trip", "allowed", 1, note=f"; {kind}")
        print("One active trip:", ", ".join(f"{_shown(amount)} {name}" for name, amount in used.items()))


def routing():
    if not (data := os.environ.get("WAYPOST_TEST_DATA")):
        print("Routing dialects: need maps/malta.osm.pbf under WAYPOST_TEST_DATA")
        return
    extract = Path(data, "maps", "malta.osm.pbf")
    with locked_service() as service:
        route, table = dialects.measure(service, extract, planning.set_up(service, extract))
    row("OSRM route with steps on Malta", *route, "ms", "Valhalla", 1.5)
    row("Matrix of 25 by 25 on Malta", *table, "ms", "Valhalla", 1.2)


def eta():
    if not (data := os.environ.get("WAYPOST_TEST_DATA")):
        print("Arrival times: need maps/midtown.osm.pbf and travel-times/ under WAYPOST_TEST_DATA")
        return
    with open_service() as service:
        found = arrival_times.measure(service, Path(data))
    for name, (error, ratio) in found.errors.items():
        print(f"Arrival times, {name}: median error {error:.1%}, median estimate over actual {ratio:.2f}")
    (error, ratio), (to_beat, _) = found.errors["learnt"], found.errors["one factor"]
    note = f"; {found.trips} trips in {found.days} days, each day left out in turn"
    row("Median error", 100 * error, 25, "%", "allowed", 1, error < to_beat and 0.9 <= ratio <= 1.1, note)


def release():
    if not (data := os.environ.get("WAYPOST_TEST_DATA")):
        print("Clear trip on Malta: needs maps/malta.osm.pbf under WAYPOST_TEST_DATA")
        return
    if not (archive := first_release.archive()):
        print(f"Clear trip on Malta: needs commit {first_release.COMMIT} in this clone")
        return
    results = first_release.measure(archive, Path(data, "maps", "malta.osm.pbf"))
    for traffic, (ours, theirs) in results.items():
        note = f"; then the workers {ours['workers_ms']:.1f} and {theirs['workers_ms']:.1f} ms"
        note += f"; {ours['calls']:.1f} and {theirs['calls']:.1f} AWS calls in all"
        peer = f"release {first_release.COMMIT}"
        row(f"Clear trip on Malta, {traffic}", ours["ms"], theirs["ms"], "ms", peer, 1, note=note)


def drives():
    if not (data := os.environ.get("WAYPOST_TEST_DATA")):
        print("Drives: need maps/liechtenstein.osm.pbf and maps/malta.osm.pbf under WAYPOST_TEST_DATA")
        return
    with open_service() as service:
        missed.extend(simulated_drives.run(service, data, options))


def event():
    with locked_service() as service:
        few, many = counts.reads_for_one_event(service, service.with_map(BLOCK), [1_000, 100_000])
    row("One event among 100,000 routes", many, few, "items read", "among 1,000", 1.2)


def sites():
    with locked_service() as service:
        results = counts.reads_for_sites_nearby(service, 100_000, searches=15)
    answer, read = max(results, key=lambda result: result[1] - 3 * result[0])
    note = (
        f"; the worst of 15, whose median is {median(r / a for a, r in results):.2f} for each of the answer"
    )
    row("Sites within 1 km", read, 3 * answer + 20, "items read", f"allowed for {answer}:", 1, note=note)


def closure():
    runs = []
    for trip_count in (100, 1_000):
        with locked_service() as service:
            town = service.with_map(BLOCK)
            runs.append(counts.work_for_one_closure(service, town, trip_count, pytest.MonkeyPatch()))
    (few, *_), (many, longest_s, most_calls) = runs
    note = f"; {many.items_read:,} and {few.items_read:,} items read"
    note += f"; no invocation took over {longest_s:.1f} s or {most_calls} calls"
    row("Closure on 1,000 trips", many.calls.total(), few.calls.total(), "AWS calls", "on 100", 11, note=note)


def subscribers():
    with locked_service() as service:
        found = many_subscribers.measure(service, service.with_map(BLOCK), 5_000)
    name, used = max(found.timeout_used.items(), key=lambda each: each[1])
    note = f"; {found.reached:,} reached, in {found.calls:,} AWS calls; the longest was of {name}"
    note += f"; no invocation made over {max(found.most_calls.values())} calls"
    work, unit = "Closure for 5,000 subscribers", "% of a timeout"
    row(work, 100 * used, 50, unit, "allowed", 1, found.reached == 5_000, note)


def geofences():
    with locked_service() as service:
        few, many = fences.cost_of_a_report(service, service.with_map(BLOCK), [1_000, 100_000])
    note = f"; {many.items_read:.1f} and {few.items_read:.1f} items read"
    work = "Report among 100,000 geofences"
    row(work, many.read_units, few.read_units, "read units", "among 1,000", 1.2, note=note)
    note = f"; {many.mean_write_units:.2f} on average, {many.step_write_units} of them for geofences"
    work = "Report that crosses nothing"
    row(work, many.most_write_units, 4, "write units at most", "allowed", 1, not many.step_write_units, note)


def distance():
    results = country_distances.measure()
    peer = results.pop("peer")
    for name, result in results.items():
        if "skipped" in result:
            print(f"Distance, {name}: {result['skipped']}")
        else:
            theirs_ms, most = result.get("postgis_ms"), result.get("target_ratio")
            row(f"Distance, {name}", result["ours_ms"], theirs_ms, "ms", peer if most else "PostGIS", most)


def feed():
    found = datex_feed.measure()
    is_sound = found["meets_targets"]
    note = f"; {found['peak_mb']} MB at most; {found['growth']} times a quarter's time for each byte"
    row("100 MB of DATEX II", found["convert_cpu_s"], found["bare_cpu_s"], "s", "lxml", 4, is_sound, note)


def speed_feed():
    national = Path("feeds-other", "speeds", "nl_ndw_trafficspeed.xml.gz")
    if data := os.environ.get("WAYPOST_TEST_DATA"):
        cpu_s, peak_mb = detector_speeds.reading(data / national)
        row("Reading the national speed file", peak_mb, 200, "MB", "allowed", 1, note=f"; {cpu_s:.1f} s")
    else:
        print(f"National speed file: needs {national} under WAYPOST_TEST_DATA")
    with open_service() as service:
        matching_s, polls, rounds = detector_speeds.rounds(service)
    print(f"Matching {detector_speeds.SITES:,} sites: {matching_s:.0f} s, in {polls} poll(s)")
    for each in rounds:
        work = f"A round of {each.used:,} speeds, {each.slow_share:.0%} slow"
        is_whole, note = each.used == detector_speeds.SITES, f"; {each.seconds:.1f} s"
        row(work, each.write_units, 500, "write units", "allowed", 1, is_whole, note)


def cold():
    found = cold_start.measure()
    bare, site, first = (found[name] for name in ("bare_read", "site_read", "first_trip"))
    is_light = not {"valhalla", "numpy", "shapely"} & set(site["libraries"])
    note = f"; it also loads {', '.join(site['libraries']) or 'nothing'}"
    row("Cold site read", site["ms"], bare["ms"], "ms", "bare read", 1.5, is_light, note)
    note = f"; {first['peak_mb']} MB at most"
    row("Cold first trip", first["ms"], bare["ms"], "ms", "bare read", 3, first["peak_mb"] < 512, note)


def country():
    if not (data := os.environ.get("WAYPOST_TEST_DATA")):
        print("Country: needs maps/malta.osm.pbf under WAYPOST_TEST_DATA")
        return
    whole_country.run(Path(data, "maps", "malta.osm.pbf"), options, row)


def addresses():
    if not (data := os.environ.get("WAYPOST_TEST_DATA")):
        print("Addresses: need maps/liechtenstein.osm.pbf and maps/malta.osm.pbf under WAYPOST_TEST_DATA")
        return
    with locked_service() as service:
        typed_addresses.run(service, Path(data, "maps"), options, row)


def load():
    found = mixed_load.measure()
    missed.extend(["load"] if found["server_errors"] or found["lost"] else [])
    print(
        "16 clients for 60 s: {requests:,} requests, {server_errors} answered 5xx, {lost} of {writes:,} "
        "writes lost; median {median_ms:,.0f} ms, 99th percentile {p99_ms:,.0f} ms".format_map(found)
    )


def console():
    if not (chromium := shutil.which(os.environ.get("WAYPOST_CHROMIUM", "chromium"))):
        print("Idle console: needs chromium on PATH, or in WAYPOST_CHROMIUM")
        return
    found = idle_console.measure(chromium)
    alone, _ = found.pop("No page")
    print(f"The server with {idle_console.SITES:,} sites and no page: {alone:.2%} of a core")
    for state, (share, requests) in found.items():
        is_quiet, note = state != "Hidden" or not requests, f"; {requests} requests in a minute"
        row(
            f"Idle console, {state}",
            100 * (share - alone),
            2,
            "% of a core more",
            "allowed",
            1,
            is_quiet,
            note,
        )


BENCHMARKS = {
    each.__name__: each
    for each in (
        trip,
        routing,
        eta,
        release,
        drives,
        event,
        sites,
        closure,
        subscribers,
        geofences,
        distance,
        feed,
        speed_feed,
        cold,
        country,
        addresses,
        load,
        console,
    )
}

parser = argparse.ArgumentParser(prog="make bench", description=__doc__)
parser.add_argument("names", nargs="*", help=f"any of {', '.join(BENCHMARKS)} (default: all)")
simulated_drives.add_options(parser)
whole_country.add_options(parser)
typed_addresses.add_options(parser)
options = parser.parse_intermixed_args()
if unknown := set(options.names) - BENCHMARKS.keys():
    sys.exit(f"No benchmark {min(unknown)}; there are: {', '.join(BENCHMARKS)}")
for chosen in options.names or BENCHMARKS:
    BENCHMARKS[chosen]()
sys.exit(f"Missed: {', '.join(missed)}" if missed else 0)
