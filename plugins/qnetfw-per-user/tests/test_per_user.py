from pathlib import Path

import pytest
from qnetfw_per_user import PerUser

import qnetfw
from qnetfw.testing import check_scheme

SPEC = Path(__file__).parents[1] / "spec.toml"


def test_ready_checks():
    check_scheme(PerUser(limits={"u1": 3}))


@pytest.mark.parametrize("solver", ["auto", "structured", "highs", "mip", "ao-mm"])
def test_every_solver_honours_the_limits(solver):
    """Each user has four stations to itself, which deliver 10, 20, 30 and 40 pairs/s."""
    links = [
        {"station": f"{user}{i}", "user": user, "success_probability": i / 10, "fidelity": 1}
        for user in "xyz"
        for i in (1, 2, 3, 4)
    ]
    sites = {"stations": [{"id": link["station"]} for link in links], "users": [{"id": user} for user in "xyz"]}
    topology = {"kind": "explicit", **sites, "links": links, "capacity": 100, "min_rate": 0}
    scheme = {"kind": "per-user", "limits": {"x": 3, "z": 0}, "default": 2}
    strategy = {"connectivity": scheme, "solver": solver}
    result = qnetfw.solve({"topology": topology, "channel": "measured", "strategy": strategy})
    assert result["user_rate"].values == pytest.approx([90, 70, 0])


def test_the_spec_gains_on_single_connectivity():
    assert qnetfw.solve(SPEC)["total_rate"] > qnetfw.solve(SPEC, {"strategy.connectivity": "sc"})["total_rate"]


def test_an_unknown_id_is_bad_input():
    with pytest.raises(qnetfw.SpecError, match="u111: no user has this id"):
        qnetfw.load_spec(SPEC, {"strategy.connectivity.limits.u111": 2})
