import numpy as np
import pytest
from helpers import problems
from pyproj import Geod

import qnetfw
from qnetfw.preflight import prepare


def network(topology, snapshot=0, **spec):
    return prepare({"topology": topology, **spec}, [], snapshot).network


def straight_distances(drawn):
    stations, users = drawn.station_positions, drawn.user_positions
    return np.hypot(stations.x_m[:, None] - users.x_m, stations.y_m[:, None] - users.y_m)


@pytest.mark.parametrize("snapshot", range(5))
def test_rejection_keeps_every_true_length_in_range(snapshot):
    drawn = network({"placement": "rejection"}, snapshot)
    np.testing.assert_allclose(drawn.distance_m, straight_distances(drawn).ravel())
    assert 150 <= drawn.distance_m.min() <= drawn.distance_m.max() <= 550


@pytest.mark.parametrize(("stations", "users", "side_m"), [(10, 20, 600), (100, 400, 3000)])
def test_clipped_has_just_the_pairs_within_reach(stations, users, side_m):
    drawn = network({"stations": stations, "users": users, "side_m": side_m})
    lengths = straight_distances(drawn)
    np.testing.assert_array_equal([drawn.link_station, drawn.link_user], np.nonzero(lengths <= 550))
    np.testing.assert_allclose(drawn.distance_m, np.maximum(lengths[lengths <= 550], 150))


def test_independent_lengths_are_uniform_and_have_no_positions():
    drawn = network({"placement": "independent", "stations": 100, "users": 200})
    assert drawn.user_positions is None
    assert np.quantile(drawn.distance_m, [0, 0.25, 0.5, 1]) == pytest.approx([150, 250, 350, 550], abs=5)


def test_a_network_depends_only_on_the_seed_the_snapshot_and_the_topology():
    first = network({}, 3).distance_m
    np.testing.assert_array_equal(network({}, 3, channel="fiber", strategy={"solver": "mip"}).distance_m, first)
    assert network({}, 4).distance_m[0] != first[0] != network({}, 3, seed=2).distance_m[0]


def test_an_impossible_rejection_is_refused():
    assert "rejection found no place" in problems({"topology": {"placement": "rejection", "side_m": 50}})


def explicit(stations, users, **keys):
    return {"kind": "explicit", "stations": stations, "users": users, **keys}


def test_geodesic_distance_and_height():
    stations, users = (
        [{"latitude": 0, "longitude": 179.9995, "height_m": 50}],
        [{"latitude": 0, "longitude": -179.9995}],
    )
    along_equator = 6378137 * np.radians(0.001)
    assert network(explicit(stations, users)).distance_m == pytest.approx([np.hypot(along_equator, 50)])


def test_the_spatial_index_finds_the_same_geographic_pairs_as_trying_all():
    rng = np.random.default_rng(0)
    stations, users = (rng.uniform((69.99, 20), (70.01, 20.06), (count, 2)) for count in (100, 300))
    rows = [[{"latitude": lat, "longitude": lon} for lat, lon in sites.tolist()] for sites in (stations, users)]
    ends = np.repeat(stations, 300, axis=0).T[::-1], np.tile(users, (100, 1)).T[::-1]
    lengths = Geod(ellps="WGS84").inv(*ends[0], *ends[1])[2]
    np.testing.assert_allclose(network(explicit(*rows, max_distance_m=400)).distance_m, lengths[lengths <= 400])


def test_only_listed_links_exist_and_a_given_distance_wins():
    sites = [{"id": "a", "x_m": 0, "y_m": 0}, {"id": "b", "x_m": 30, "y_m": 40}]
    links = [{"station": "a", "user": "b"}, {"station": "b", "user": "b", "distance_m": 7}]
    assert network(explicit(sites, sites, links=links)).distance_m.tolist() == [50, 7]


def test_topology_keys_fill_in_for_rows_without_a_value():
    sites = [{"x_m": 0, "y_m": 0, "min_rate": 5}, {"x_m": 1, "y_m": 0}]
    result = qnetfw.solve({"topology": explicit([{"x_m": 0, "y_m": 9}], sites, min_rate=7, capacity=100)})
    assert result["min_rate"].to_series().to_dict() == {"u0": 5, "u1": 7}
    assert "No min_fidelity was given" in result.attrs["notes"]
