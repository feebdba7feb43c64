import json
from dataclasses import replace
from pathlib import Path
from typing import Literal

import numpy as np
import pytest
from helpers import EXACT, PAPER, channel_source, install, run

import qnetfw
from qnetfw import registry, testing
from qnetfw.plugin import Channel, ExactSolver, LinkLimits, LinkQuality, Plan, Scheme, Solver, Topology
from qnetfw.solvers import AoMm, Structured
from qnetfw.topologies import Random


def test_an_installed_plugin_is_used_validated_and_recorded(site, cli):
    install(site, "qnetfw-flat", channel_source("flat"), "2.5")
    result = qnetfw.solve({"channel": "flat"})
    assert result["total_rate"].item() == pytest.approx(result["capacity"].sum().item() / 2)
    assert json.loads(result.attrs["versions"])["qnetfw-flat"] == "2.5"
    assert "The fidelity of every link." in cli("schema").out
    assert "Did you mean fidelity?" in cli("check", PAPER, "--set", 'channel={kind="flat",fidelty=1}', status=2).err


@pytest.mark.parametrize(
    "source",
    [
        pytest.param("raise SystemExit(5)", id="exit"),
        pytest.param("import no_such_module", id="import"),
        pytest.param(channel_source("typo").replace("_channels", "_chanels"), id="misspelt hook"),
    ],
)
@pytest.mark.sampled(3)
def test_a_broken_plugin_gives_one_warning_and_all_else_works(site, source):
    install(site, "qnetfw-broken", source)
    install(site, "qnetfw-flat", channel_source("flat"))
    ended = run("solve", PAPER, "--set", "channel=flat", "--set", "study.snapshots=2", "--workers", 2, "--json")
    assert json.loads(ended.stdout)["statuses"] == {"optimal": 2}
    (warning,) = ended.stderr.splitlines()
    assert "qnetfw-broken 1.0" in warning


def test_two_plugins_of_one_kind_are_an_error_only_when_it_is_used(site, cli):
    for name in ("qnetfw-first", "qnetfw-second"):
        install(site, name, channel_source("flat"))
    cli("solve", PAPER)
    text = cli("solve", PAPER, "--set", "channel=flat", status=2).err
    assert "qnetfw-first" in text
    assert "qnetfw-second" in text


def test_nan_from_a_channel_names_the_plugin_and_gives_no_result(site, cli):
    install(site, "qnetfw-nan", channel_source("void", "np.nan"))
    text = cli("solve", PAPER, "--set", "channel=void", status=1).err
    assert 'channel "void" (qnetfw-nan 1.0)' in text
    assert "is NaN" in text
    assert not Path("paper.nc").exists()


def test_a_plugins_chatter_never_reaches_stdout(site):
    install(site, "qnetfw-loud", "import os\nprint('hi')\nos.write(1, b'hello')\n" + channel_source("loud"))
    assert json.loads(run("solve", PAPER, "--set", "channel=loud", "--json").stdout)["status"] == "optimal"


def tampering(change, base=Solver):
    class Tampering(base):
        kind: Literal["tampering"] = "tampering"

        def solve(self, problem):
            plan = Structured().solve(problem)
            return plan if plan.generation_rate is None else change(problem, plan)

    return Tampering


def scaled(factor):
    return lambda _, plan: Plan(status="feasible", generation_rate=plan.generation_rate * factor)


def also_associated(links):
    return lambda problem, plan: replace(plan, associated=(plan.generation_rate > 0) | links(problem))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (scaled(1 - 1e-5), "C1"),
        (also_associated(lambda problem: problem.peak_rate == 0), "C2"),
        (scaled(1 + 1e-5), "C3"),
        (also_associated(lambda problem: problem.peak_rate > 0), "C4"),
        (scaled(np.nan), "NaN"),
        (lambda _, plan: replace(plan, associated=plan.generation_rate < 0), "not associated"),
        (lambda _, plan: replace(plan, bound=np.nan), "no bound proves it"),
        (lambda _, plan: replace(plan, bound=plan.bound * 1.01), "leaves a gap"),
        (lambda _, plan: replace(plan, bound=plan.bound / 2), "below the plan's own objective"),
        (lambda _, plan: plan.generation_rate, "not a Plan"),
    ],
)
def test_a_faulty_plan_names_the_solver(change, words):
    qnetfw.register(tampering(change))
    with pytest.raises(qnetfw.PluginError, match=f'solver "tampering".*{words}'):
        qnetfw.solve(PAPER, {"strategy.solver": "tampering"})


def test_registering_again_replaces_and_a_bad_class_is_refused():
    qnetfw.register(tampering(scaled(2)))
    qnetfw.register(tampering(scaled(1)))
    assert qnetfw.solve(PAPER, {"strategy.solver": "tampering"})["status"] == "feasible"
    with pytest.raises(TypeError, match="must define evaluate"):
        qnetfw.register(Channel)


@pytest.mark.parametrize("entry", [e for e in registry.entries() if e.origin == "qnetfw"], ids=lambda e: e.kind)
def test_built_ins_pass_the_ready_checks(entry, request):
    if entry.kind in EXACT and not request.config.getoption("thorough"):
        pytest.skip("auto follows the same schedule")
    sites = [{"x_m": 0, "y_m": 0}]
    qnetfw.save_result(qnetfw.solve(PAPER), "plan.nc")
    required = {"explicit": {"stations": sites, "users": sites}, "plan": {"file": "plan.nc"}}
    required |= {
        "terminals": {"most": 2},
        "budget": {"most": 2},
        "require": {"users": ["u0"]},
        "forbid": {"stations": ["s0"]},
    }
    getattr(testing, f"check_{entry.role}")(entry.component(**required.get(entry.kind, {})))


@pytest.mark.parametrize(
    ("probability", "words"),
    [
        (lambda d: d[1:] * 0, "has shape"),
        (lambda d: d / 1000, "between 0 and 1"),
        (lambda d: np.minimum(1 / d, 1), "divide by zero"),
        (lambda d: np.random.default_rng().random(len(d)), "deterministic"),
    ],
)
def test_faulty_channels_fail_the_checks(probability, words):
    class Faulty(Channel):
        kind: Literal["faulty"] = "faulty"

        def evaluate(self, network):
            return LinkQuality(success_probability=probability(network.distance_m), fidelity=network.distance_m * 0)

    with pytest.raises(AssertionError, match=words):
        testing.check_channel(Faulty())


def greedy_called_optimal(problem, _):
    plan = AoMm(max_iterations=0).solve(problem)
    if plan.generation_rate is None:
        return plan
    return replace(plan, status="optimal", bound=float(problem.user_values(plan.generation_rate).sum()))


@pytest.mark.parametrize(
    ("solver", "words"),
    [
        (tampering(scaled(2)), "C3"),
        (tampering(lambda *_: Plan(status="no-plan")), "no plan even here"),
        (tampering(lambda p, plan: plan if p.network.link_count == 1 else Plan(status="infeasible")), "a plan reaches"),
        (tampering(greedy_called_optimal), "its bound is"),
        (tampering(scaled(1), ExactSolver), "must prove the optimum"),
    ],
)
def test_faulty_solvers_fail_the_checks(solver, words):
    with pytest.raises(AssertionError, match=words):
        testing.check_solver(solver())


@pytest.mark.parametrize("check", testing.__all__)
def test_the_checks_refuse_a_class(check):
    with pytest.raises(TypeError, match=r"pass Random\(\)"):
        getattr(testing, check)(Random)


def test_a_faulty_topology_and_scheme_fail_the_checks():
    class Unseeded(Topology):
        kind: Literal["unseeded"] = "unseeded"

        def build(self, snapshot):
            return Random().build(replace(snapshot, rng=np.random.default_rng()))

    class Negative(Scheme):
        kind: Literal["negative"] = "negative"

        def limit(self, network):
            return LinkLimits(max_links=np.full(network.user_count, -1))

    with pytest.raises(AssertionError, match="two networks"):
        testing.check_topology(Unseeded())
    with pytest.raises(AssertionError, match="max_links"):
        testing.check_scheme(Negative())
