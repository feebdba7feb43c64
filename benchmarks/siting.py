"""Siting a town, budgets, a plugin's rule and priorities. The textbook MILP on HiGHS gets the same time."""

import math
from pathlib import Path
from typing import Any, Literal

import numpy as np
import xarray as xr
from crowded import MAX_MIN, Baseline, baseline_answer
from design_baseline import best_design, fullest_design
from make_city import write_city
from make_downtown import write_downtown
from make_town import write_town
from measuring import problem_of, report, whole_command
from scipy import sparse

import qnetfw
from qnetfw.plugin import Problem, Rows, Rule


@qnetfw.register
class TwoLinks(Rule):
    """Every served user has two links."""

    kind: Literal["two-links"] = "two-links"

    def constrain(self, problem: Problem) -> Rows:
        users, links = problem.network.user_count, problem.network.link_count
        of_user = sparse.csr_array((np.ones(links), (problem.network.link_user, np.arange(links))), (users, links))
        return Rows(associated=of_user, served=-2 * sparse.eye_array(users), lower=0)


def _solve(spec: Any, seconds: float, settings: dict[str, Any]) -> xr.Dataset:
    return qnetfw.solve(spec, settings | {"strategy.solver.time_limit_s": seconds}, progress=False)


def _theirs(baseline: Baseline, spec: Any, seconds: float, settings: dict[str, Any]) -> tuple[float, str]:
    answer = baseline_answer(baseline, problem_of(spec, 0, **settings), seconds)
    words = "no plan" if math.isnan(answer.value) else f"{answer.value:,.8g}" + ", proven" * answer.proven
    return answer.value, f"the baseline has {words}"


def _compare(name: str, result: xr.Dataset, within: float, spec: Any, seconds: float, settings: dict[str, Any]) -> None:
    """The objective must come `within` a share of its own bound, and be no worse than the baseline's."""
    ours, bound, gap, spent = (result[each].item() for each in ("objective", "bound", "gap", "solve_time"))
    theirs, words = _theirs(best_design, spec, seconds, settings)
    beaten = theirs > ours * 1.001 if settings.items() >= MAX_MIN.items() else theirs < ours * 0.999
    figures = f"{ours:,.8g}, bound {bound:,.8g}, gap {gap:.1%}, {result['status'].item()}, in {spent:.0f} s; {words}"
    report(name, figures, gap <= within and not beaten)


def _row(name: str, within: float, spec: Any, seconds: float, settings: dict[str, Any]) -> xr.Dataset:
    result = _solve(spec, seconds, settings)
    _compare(name, result, within, spec, seconds, settings)
    return result


def town(folder: Path, seed: int) -> None:
    """600 roofs, all of them candidates, and 300 users."""
    write_town(600, 300, folder, seed)
    _row("town", 0.102, folder / "town.toml", 60, {})
    _row("town survive", 0.055, folder / "town.toml", 60, {"strategy.survive.loss": "station"})


def large_town(folder: Path, seed: int) -> None:
    """Ten times the town."""
    write_town(6000, 3000, folder, seed)
    _, memory = whole_command(folder / "town.toml", folder / "town.nc", "--set=strategy.solver.time_limit_s=120")
    _compare("large town", qnetfw.load_result(folder / "town.nc"), 0.122, folder / "town.toml", 120, {})
    report("large town's memory", f"{memory:.2f} GB", memory < 3)


def equal_costs(folder: Path, seed: int) -> None:
    """A district of 80 roofs and 200 users: the links of its cheapest plan, beside all those at its stations."""
    write_town(80, 200, folder, seed)
    result = _row("district", 1e-6, folder / "town.toml", 30, {"strategy.rules.terminals.most": 16})
    at_built = result["built"].sel(station=result["link_station"]).values
    used, possible = (np.median(result["distance"].values[each]) for each in (result["associated"].values, at_built))
    report("district's links", f"median {used:.0f} m, of {possible:.0f} m at its stations", used < 0.72 * possible)


def downtown_budgets(folder: Path, seed: int) -> None:
    """The dense centre: the fewest stations where capacity binds, and max-min under a budget and under terminals."""
    spec, terminals = write_downtown(folder, seed), MAX_MIN | {"strategy.rules.terminals.most": 8}
    _row("downtown fewest stations", 0.17, spec, 30, {"strategy.objective": "min-cost"})
    _row("downtown max-min, budget 60", 0.25, spec, 15, MAX_MIN | {"strategy.rules.budget.most": 60})
    dual = _row("downtown max-min, 8 terminals", math.inf, spec, 30, terminals)["objective"].item()
    single = _solve(spec, 30, terminals | {"strategy.connectivity": "sc"})["objective"].item()
    report("the same under SC", f"{single:,.8g}", dual >= 0.98 * single)


def two_links(folder: Path, seed: int) -> None:
    """The city under a plugin's rule that no single link keeps."""
    write_city(1000, 20_000, folder, seed)
    spec, settings = folder / "city.toml", {"strategy.shortfall": "drop-users", "strategy.rules.two-links": {}}
    result = _solve(spec, 60, settings)
    served, most, spent = (result[each].item() for each in ("served_users", "served_bound", "solve_time"))
    figures = f"{served:,.0f} users of at most {most:,.0f}, in {spent:.0f} s"
    report("city with two links", f"{figures}; {_theirs(fullest_design, spec, 60, settings)[1]}", served >= 0.85 * most)


def write_set_cover(folder: Path, seed: int) -> dict[str, Any]:
    """400 users and 4,000 candidates that cost 1 to 100, with 5% of the links."""
    rng = np.random.default_rng(seed)
    ends = zip(*np.nonzero(rng.random((4000, 400)) < 0.05), strict=True)
    tables = {
        "stations": ["id,cost", *(f"s{n},{cost}" for n, cost in enumerate(rng.integers(1, 101, 4000)))],
        "users": ["id", *(f"u{j}" for j in range(400))],
        "links": ["station,user,success_probability,fidelity", *(f"s{n},u{j},0.5,0.99" for n, j in ends)],
    }
    for name, lines in tables.items():
        (folder / f"{name}.csv").write_text("\n".join(lines))
    files = {name: str(folder / f"{name}.csv") for name in tables}
    topology = {"kind": "explicit", "capacity": 1e7, "min_rate": 1e3, "min_fidelity": 0.9, **files}
    strategy = {"objective": "min-cost", "costs": {"station": {"column": "cost"}}}
    return {"topology": topology, "channel": "measured", "strategy": strategy}


def set_cover(folder: Path, seed: int) -> None:
    """Siting where capacity plays no part."""
    _row("set cover", 1e-6, write_set_cover(folder, seed), 30, {})


def write_priorities(folder: Path, seed: int) -> Path:
    """The dense centre, with a column of priorities: 1, 2 and 5."""
    spec, rng = write_downtown(folder, seed), np.random.default_rng(seed)
    heading, *rows = (folder / "users.csv").read_text().splitlines()
    weighted = [f"{heading},priority", *(f"{row},{rng.choice([1, 2, 5])}" for row in rows)]
    (folder / "users.csv").write_text("\n".join(weighted))
    return spec


def priorities(folder: Path, seed: int) -> None:
    """The dense centre under DC, with weights."""
    spec = write_priorities(folder, seed)
    alphas: list[dict[str, Any]] = [{"kind": "alpha-fair", "alpha": alpha} for alpha in (0.5, 1, 2, 5)]
    for objective in ({"kind": "total-rate"}, {"kind": "max-min"}, *alphas):
        settings = {"strategy.objective": objective | {"weight": {"column": "priority"}}, "strategy.solver.gap": 1e-3}
        gap, spent = (each.item() for each in _solve(spec, 30, settings)[["gap", "solve_time"]].values())
        report(f"weighted {' '.join(map(str, objective.values()))}", f"gap {gap:.3%} in {spent:.1f} s", gap <= 1e-3)
