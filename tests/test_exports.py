import csv
import json
from pathlib import Path
from xml.etree import ElementTree

import pyscipopt
import pytest
from helpers import PAPER, ROOT, measured, write_json

import qnetfw

CAMPUS = ROOT / "specs" / "campus.toml"


def rows(name):
    with Path(name).open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_csv_keeps_formulas_as_text_and_numbers_as_numbers(cli):
    ids = ["=1+1", "+a", "-a", "@a", "007", 'Süd, "alt"']
    spec = measured({"=s": 60}, dict.fromkeys(ids, 10), {("=s", user): 1 for user in ids})
    spec["topology"]["stations"][0] |= {"x_m": -5, "y_m": 0}
    cli("solve", write_json("a.json", spec))
    cli("export", "a.nc", "-o", "a.csv")
    expected = ["'=1+1", "'+a", "'-a", "'@a", "007", 'Süd, "alt"']
    assert [row["user"] for row in rows("a-users.csv")] == [row["user"] for row in rows("a-links.csv")] == expected
    assert [(row["station"], row["x_m"]) for row in rows("a-stations.csv")] == [("'=s", "-5.0")]
    assert [float(row["delivered_rate"]) for row in rows("a-links.csv")] == pytest.approx([10] * 6)


def test_csv_of_a_study_has_a_row_for_each_run(cli):
    cli("solve", PAPER, "--set", "study.snapshots=3")
    cli("export", "paper.nc", "-o", "runs.csv")
    assert [row["snapshot"] for row in rows("runs.csv")] == ["0", "1", "2"]


def test_geojson_has_the_sites_and_the_links_in_use(cli):
    cli("solve", CAMPUS)
    cli("export", "campus.nc", "-o", "campus.geojson")
    result, features = qnetfw.load_result("campus.nc"), json.loads(Path("campus.geojson").read_bytes())["features"]
    points = {f["properties"]["id"]: f["geometry"]["coordinates"] for f in features if "id" in f["properties"]}
    lines = [feature for feature in features if feature["geometry"]["type"] == "LineString"]
    assert points[result["user"].values[0]] == [result["user_longitude"][0], result["user_latitude"][0]]
    assert sum(line["properties"]["delivered_rate"] for line in lines) == pytest.approx(result["total_rate"].item())
    for line in lines:
        assert line["geometry"]["coordinates"] == [points[line["properties"][end]] for end in ("station", "user")]


def test_geojson_needs_latitude_and_longitude(cli):
    cli("solve", PAPER)
    assert "latitude and longitude" in cli("export", "paper.nc", "-o", "paper.geojson", status=2).err


AWKWARD = measured(
    {"Süd 1": 100, "Sud+1": 70},
    {"1e5": 20, "free": 10, "a:b": 25, "greedy": 95},
    {("Süd 1", "1e5"): 0.5, ("Sud+1", "1e5"): 0.4, ("Süd 1", "free"): 0.9, ("Sud+1", "a:b"): 0.6}
    | {("Süd 1", "greedy"): 1},
    shortfall="drop-users",
)


@pytest.mark.parametrize("form", ["lp", "mps"])
@pytest.mark.parametrize("objective", [None, "total-rate", "max-min", "proportional-fair"])
def test_another_solver_finds_the_same_optimum_in_an_exported_model(cli, form, objective):
    spec = write_json("a.json", AWKWARD | {"strategy": AWKWARD["strategy"] | {"objective": objective}})
    spec = spec if objective else PAPER
    cli("export", spec, "-o", f"model.{form}")
    model = pyscipopt.Model()
    model.hideOutput()
    model.readProblem(f"model.{form}")
    assert model.getObjectiveSense() == "maximize"
    assert ("share(Sud_1,free)" if objective else "share(s6,u0)") in [column.name for column in model.getVars()]
    model.optimize()
    tolerance = 1e-4 if objective == "proportional-fair" else 5e-6
    assert model.getObjVal() == pytest.approx(qnetfw.solve(spec)["objective"].item(), rel=tolerance)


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
