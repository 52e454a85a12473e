"""Large networks: neighbours, and wrap-around."""

from types import SimpleNamespace

import numpy as np
import pytest

import coordee
from coordee.environment import hexagons
from coordee.environment.neighbours import nearest_stations

QUICK = {"paper": {"max_rounds": 3}, "dinkelbach": {"max_rounds": 3}, "fast": {}}


@pytest.mark.parametrize("cells", [7, 19, 37, 61, 169])
def test_under_wrap_around_every_cell_sees_the_same_distances(cells):
    problem = coordee.load_problem(cells=cells, users_per_cell=1, antennas=1, wrap_around=True, shadowing_db=0)
    places_m = problem.bs_positions_m
    distances_m = np.sort(hexagons.distances_m(places_m, places_m, problem.wrap_shift_m))
    np.testing.assert_allclose(distances_m, np.tile(distances_m[0], (cells, 1)), atol=1e-6)
    np.testing.assert_allclose(distances_m[:, 1:7], 500 * 3**0.5)
    assert (nearest_stations(problem, 6).sum(axis=1) == 6).all()
    from_gains_m = (problem.mean_gains * 10**3.45) ** (-1 / 3.8)
    assert from_gains_m.max() <= distances_m.max() + 500 and (from_gains_m.argmin(axis=0) == problem.serving).all()


def test_wrap_around_needs_whole_rings_and_is_stored(tmp_path):
    with pytest.raises(coordee.InputError, match="whole rings"):
        coordee.load_problem(cells=8, wrap_around=True)
    first = coordee.solve("macro", "fast", cells=19, wrap_around=True, neighbours=6)
    first.save(tmp_path / "run")
    assert coordee.solve(tmp_path / "run", "fast").summary() == first.summary()


def test_without_positions_the_strongest_are_nearest_and_the_chosen_join_in():
    gains = np.array([[9, 3, 1], [4, 9, 1], [1, 2, 9.0]])
    problem = coordee.Problem(gains[..., None], [0, 1, 2], noise_w=1, power_max_w=1)
    assert nearest_stations(problem, 1).tolist() == [[False, True, False], [True, False, True], [False, True, False]]


@pytest.mark.parametrize("scheme", [*QUICK, "track"])
@pytest.mark.parametrize("report_users", [None, 2])
def test_in_a_mesh_only_neighbours_write_to_each_other(scheme, report_users):
    settings = QUICK.get(scheme, {"speed_kmh": 3, "duration_s": 0.01}) | {"report_users": report_users}
    problem = coordee.load_problem(cells=19, users_per_cell=1, wrap_around=True)
    links = coordee.solve(problem, scheme, topology="mesh", neighbours=6, **settings).summary()["traffic"]["signalling"]
    pairs = {tuple(int(end[2:]) for end in name.split("->")) for name in links["by_link"] if "controller" not in name}
    near = set(map(tuple, np.argwhere(nearest_stations(problem, 6)).tolist()))
    assert pairs == near or (scheme == "track" and report_users and pairs < near)


def test_a_star_reports_on_neighbours_alone_and_gives_what_a_mesh_gives():
    settings = {"cells": 19, "wrap_around": True, "neighbours": 6}
    star, mesh = (coordee.solve("macro", "fast", topology=each, **settings) for each in ("star", "mesh"))
    np.testing.assert_allclose(star.precoders, mesh.precoders, atol=1e-8)
    assert {row["reals"] for row in star.messages if row["kind"] == "interference+power"} == {6 * 2 + 1}
    assert "users" not in star.summary()["traffic"]["signalling"]["by_kind"]


def test_a_users_scheme_reads_them_or_is_refused():
    seen = {}

    def station(node):
        seen[node.address] = node.neighbours
        node.start(node.cell.mrt())

    coordee.solve("macro", SimpleNamespace(station=station), cells=7, neighbours=1)
    assert seen == {0: [1, 2, 3, 4, 5, 6]} | {bs: [0] for bs in range(1, 7)}
    with pytest.raises(coordee.InputError, match="never reads"):
        coordee.solve("macro", SimpleNamespace(station=lambda node: node.start(node.cell.mrt())), neighbours=1)
