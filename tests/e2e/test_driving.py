"""A vehicle with a noisy GPS drives across Liechtenstein, over real HTTP, while a road ahead closes."""

import random

import pytest

from chalicelib.geo.measure import distance_m
from tests.support.listener import Listener
from tests.support.served import serving
from tests.support.service import SCHAAN, TRIESEN
from tests.support.vehicle import Receiver, Vehicle, track_of


@pytest.mark.slow
def test_a_noisy_vehicle_is_called_back_and_arrives_by_the_new_route(shared_data):
    with (
        Listener() as listener,
        serving(listener, "--map", shared_data / "maps/liechtenstein.osm.pbf") as app,
    ):
        trip = app.plan(TRIESEN, SCHAAN)
        app.subscribe(trip.url)
        first_url = trip.route_urls[0]
        vehicle = Vehicle(track_of(app, first_url), Receiver(interval_s=10, noise_m=20), random.Random(1))
        spot = vehicle.track.position(0.75 * vehicle.track.length_m)

        def drive_on():
            vehicle.drive(10)
            app.put(trip.url, vehicle.fix(SCHAAN)).expect(200)
            return trip.route_urls[0]

        assert {drive_on() for _ in range(15)} == {first_url}
        assert listener.received == []

        app.close(spot)
        (callback,) = listener.wait_for(1)
        new_url = trip.route_urls[0]
        assert new_url != first_url
        assert new_url in [link["href"] for link in callback.json()["notification"]["link"]]
        assert vehicle.follow(track_of(app, new_url)) < 40
        assert vehicle.track.nearest(spot)[1] > 10

        while not vehicle.has_arrived:
            assert drive_on() == new_url

        assert distance_m(vehicle.position, SCHAAN) < 50
        assert (trip.best.closed_streets, trip.best.km < 0.1) == ([], True)
