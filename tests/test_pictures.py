"""Pictures draw the result's data."""

import io
from pathlib import Path
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
import xarray as xr
from helpers import PAPER, ROOT, measured
from matplotlib import font_manager
from matplotlib.figure import Figure

import qnetfw

AXES = {
    "users": {"key": "topology.users", "values": [8, 2, 4]},
    "scheme": {"key": "strategy.connectivity", "values": ["sc", "dc"]},
}
STUDY = {"study": {"snapshots": 5, "axes": AXES, "keep": ["user_rate"]}}


def labelled(artists):
    return {each.get_label(): each for each in artists}


def test_a_plans_map_loads_and_rates():
    result = qnetfw.solve(ROOT / "specs" / "campus.toml")
    where, loads, rates = qnetfw.plot(result).axes
    drawn, used = labelled(where.collections), result.isel(link=result["generation_rate"].values > 0)
    ends = []
    for site in ("station", "user"):
        points = result[[f"{site}_longitude", f"{site}_latitude"]]
        assert drawn[site].get_offsets().tolist() == points.to_pandas().values.tolist()
        ends.append(points.sel({site: used[f"link_{site}"].values}).to_pandas().values)
    assert np.array_equal(drawn["link"].get_segments(), np.stack(ends, axis=1))
    assert np.argmax(drawn["link"].get_linewidths()) == used["delivered_rate"].values.argmax()
    assert labelled(loads.containers)["load"].datavalues.tolist() == result["station_load"].values.tolist()
    assert labelled(rates.lines)["received"].get_ydata().tolist() == result["user_rate"].values.tolist()


def test_a_studys_curves_are_its_means_in_order():
    result = qnetfw.solve(STUDY)
    means, shares = qnetfw.plot(result, variable="lowest_user_rate").axes
    for scheme in ("sc", "dc"):
        runs = result.sel(scheme=scheme, users=[2, 4, 8])
        line = labelled(means.lines)[scheme]
        assert line.get_xdata().tolist() == [2, 4, 8]
        assert line.get_ydata() == pytest.approx(runs["lowest_user_rate"].mean("snapshot").values)
        assert labelled(shares.lines)[scheme].get_ydata() == pytest.approx(
            (runs["status"] == "optimal").mean("snapshot")
        )


def test_a_kept_variable_is_drawn_as_its_distribution():
    result = qnetfw.solve(STUDY)
    line = labelled(qnetfw.plot(result, variable="user_rate").axes[0].lines)["4, dc"]
    rates = result["user_rate"].sel(users=4, scheme="dc").to_series().dropna().values
    assert set(line.get_xdata()) == set(rates)
    assert line.get_ydata().tolist() == pytest.approx([0, *((rates <= x).mean() for x in line.get_xdata()[1:])])


def test_a_figure_is_the_users_to_restyle():
    result, before = qnetfw.solve(STUDY), dict(matplotlib.rcParams)
    with matplotlib.rc_context({"axes.prop_cycle": matplotlib.cycler(color=["red", "navy"]), "figure.figsize": (3, 2)}):
        figure = qnetfw.plot(result)
    assert [line.get_color() for line in figure.axes[0].lines] == ["red", "navy"]
    assert figure.get_size_inches().tolist() == [3, 2]
    assert figure._repr_png_().startswith(b"\x89PNG")
    assert dict(matplotlib.rcParams) == before
    own = Figure()
    assert qnetfw.plot(result, x="scheme", figure=own) is own
    assert own.axes[1].get_xlabel() == "scheme"
    with pytest.raises(qnetfw.SpecError, match="Did you mean users"):
        qnetfw.plot(result, x="user")


def test_letters_that_no_font_has_get_one_warning(cli):
    private = "\U0010fffc"
    qnetfw.save_result(qnetfw.solve(measured({private: 9}, {"x": 1}, {(private, "x"): 1})), "a.nc")
    (warning,) = cli("plot", "a.nc").err.splitlines()
    assert warning.startswith("Warning: No installed font has")


@pytest.mark.filterwarnings("error:Glyph", "error:No installed font")
def test_letters_that_the_usual_font_lacks_come_from_another():
    """matplotlib's own STIX fonts have this letter."""
    letter = "\N{MATHEMATICAL BOLD FRAKTUR CAPITAL A}"
    assert not font_manager.get_font(font_manager.findfont("DejaVu Sans")).get_char_index(ord(letter))
    qnetfw.plot(qnetfw.solve(measured({letter: 9}, {"x": 1}, {(letter, "x"): 1}))).savefig(io.BytesIO())


def svg_texts(name):
    return {"".join(node.itertext()) for node in ElementTree.parse(name).iter("{http://www.w3.org/2000/svg}text")}


@pytest.mark.parametrize(
    ("spec", "texts"),
    [
        ({"strategy": {"solver": "ao-mm"}}, {"x (m)", "Convergence", "generated (pairs/s)"}),
        (measured({"$a^$": 9}, {"_<b>": 1}, {("$a^$", "_<b>"): 1}), {"$a^$", "_<b>", "stations"}),
        ({"topology": {"distance_m": {"low": 0, "high": 0}}}, {"Infeasible", "user not served"}),
        ({"study": {"snapshots": 3}}, {"feasible share"}),
        (
            {
                "study": {
                    "axes": {
                        "range": {"key": "channel.visibility_km", "values": [0, 5]},
                        "case": {"cases": {"_one": {}, "$two^$": {"seed": 2}}},
                    }
                }
            },
            {"range (km)", "total delivered rate (pairs/s)", "_one", "$two^$"},
        ),
    ],
)
def test_plots(cli, spec, texts):
    qnetfw.save_result(qnetfw.solve(spec), "a.nc")
    assert cli("plot", "a.nc", "-o", "a.svg").err == ""
    assert texts <= svg_texts("a.svg")


def test_picture_formats(cli):
    cli("solve", PAPER)
    for name, start in (("a.png", b"\x89PNG"), ("a.PDF", b"%PDF")):
        cli("plot", "paper.nc", "-o", name)
        assert Path(name).read_bytes().startswith(start)
    assert ".png, .svg, .pdf" in cli("plot", "paper.nc", "-o", "a.doc", status=2).err
    assert b"/FontFile2" in Path("a.PDF").read_bytes()
    assert b"/Type3" not in Path("a.PDF").read_bytes()


def test_a_selection_is_drawn_as_what_it_is():
    plan, study = qnetfw.solve(PAPER), qnetfw.solve(STUDY, {"study.keep": ["served"]})
    assert qnetfw.plot(plan.isel(user=[0, 1])).axes[0].get_title() == "Part of a plan: 10 stations, 2 users"
    for selection in (plan.isel(user=0), plan.isel(user=[]), study.isel(snapshot=0)):
        with pytest.raises(qnetfw.SpecError, match="Select with a list"):
            qnetfw.plot(selection)
    line = qnetfw.plot(study.sel(user="u3", scheme="dc"), variable="served").axes[0].lines[0]
    assert line.get_ydata() == pytest.approx([np.nan, 1, 1], nan_ok=True)
    shares = qnetfw.plot(study.sel(scheme="dc").where(study["users"] > 2)).axes[1].lines[0]
    assert np.isnan(shares.get_ydata()[0])
    assert len(qnetfw.plot(xr.concat([study, study], "again", data_vars="all")).axes[0].lines) == 4


def test_long_labels_stay_apart():
    cases = {f"{'a long name ' * 3}{end}": {} for end in "xy"}
    figure = qnetfw.plot(qnetfw.solve({"study": {"axes": {"users": AXES["users"], "case": {"cases": cases}}}}))
    assert [text.get_text() for text in figure.legends[0].get_texts()] == list(cases)
