"""A customer's report holds only what is that customer's to know."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from helpers import PAPER, write_json
from plotly.offline import get_plotlyjs

import qnetfw

USERS = {"Aardvark": (0, -150), "Basilisk": (1400, -200), "Chimaera": (60, 170), "Dromedary": (1340, 180)}
USERS |= {"Echidna": (2900, 130), "Flamingo": (9000, 9000), "Gharial": (2830, -110)}
PAIRS = ["Aardvark Basilisk", "Chimaera Dromedary", "Basilisk Echidna", "Aardvark Flamingo", "Echidna Gharial"]
PRICES = [731_219, 846_157, 912_373, 654_821, 27_449, 58_631]


def write_bid(with_pairs):
    folder = Path("secret-tender")
    folder.mkdir()
    stations = zip(("west", "mid", "east", "Outpost"), (0, 700, 1400, 2850), PRICES, strict=False)
    (folder / "roof-prices.csv").write_text("id,x_m,y_m,cost\n" + "".join(f"{s},{x},0,{c}\n" for s, x, c in stations))
    (folder / "clients.csv").write_text(
        "id,x_m,y_m,contract\n" + "".join(f"{u},{x},{y},7\n" for u, (x, y) in USERS.items())
    )
    topology = {"kind": "explicit", "max_distance_m": 400, "min_fidelity": 0.85, "min_rate": 100}
    topology |= {"stations": "secret-tender/roof-prices.csv", "users": "secret-tender/clients.csv"}
    costs = {"station": {"column": "cost"}, "currency": "Doubloons"}
    strategy = {"demand_in": "bbm92", "objective": "min-cost", "shortfall": "drop-users", "availability": 0.9}
    if with_pairs:
        del topology["min_rate"]
        topology["pairs"] = [dict(zip("ab", pair.split(), strict=True), min_rate=100) for pair in PAIRS]
        topology["backbone"] = [{"a": a, "b": b} for a, b in (("west", "mid"), ("mid", "east"), ("east", "Outpost"))]
        strategy["relay"], costs["backbone"] = "trusted", PRICES[-1]
    spec = {
        "channel": "photon",
        "topology": topology,
        "hardware": {"air": {"cost": PRICES[-2]}},
        "conditions": {"cases": {"clear": {"hours": 95}, "fog": {"hours": 5, "channel.visibility_km": 0.02}}},
        "strategy": strategy | {"costs": costs},
        "report": {"outages": "station"},
    }
    result = qnetfw.solve(write_json("low-offer.json", spec))
    qnetfw.save_result(result, "low-offer.nc")
    return result


def secrets_in(text, result, known):
    """The prices in any form, the paths, and the ids that the reader is not to know."""
    amounts = [*PRICES, int(result["cost"]), int(result["bound"])]
    others = [id_ for id_ in (*USERS, *result["station"].values) if id_ not in known]
    words = [*others, "secret-tender", "roof-prices", "clients.csv", "low-offer", "Doubloons", str(Path.cwd())]
    own = text.replace(get_plotlyjs(), "")
    found = [word for word in [*words, *(f"{each:,}" for each in amounts)] if re.search(rf"(?<![\w,]){word}", own)]
    return found + [each for each in amounts if str(each) in own] + re.findall(r"\b(?:cost|price|bound)\b", own, re.I)


def page_of(text):
    return json.loads(re.search(r'<script id="page" type="application/json">(.*?)</script>', text)[1])


@pytest.mark.parametrize(
    ("with_pairs", "customers", "shown"),
    [
        (True, ["Aardvark"], ["Aardvark", "Basilisk", "Flamingo"]),
        (True, ["Chimaera", "Dromedary"], ["Chimaera", "Dromedary"]),
        (False, ["Aardvark", "Flamingo"], ["Aardvark", "Flamingo"]),
    ],
)
def test_the_whole_file_has_no_other_user_no_price_and_no_path(cli, with_pairs, customers, shown):
    result = write_bid(with_pairs)
    cli("plot", "low-offer.nc", "-o", "own.html")
    cli("plot", "low-offer.nc", "-o", "theirs.html", *(word for user in customers for word in ("--for", user)))
    own, theirs = (Path(name).read_text() for name in ("own.html", "theirs.html"))
    stations = ["west", "mid", "east"] if with_pairs else ["west"]
    known = [*shown, "west", "mid", "east"]  # The script's own words for the compass are no secret.
    assert {"Echidna", "Outpost", "low-offer", "Doubloons", PRICES[0]} <= set(secrets_in(own, result, known))
    assert secrets_in(theirs, result, known) == []
    choices = page_of(theirs)["choices"]
    assert choices["ids"] == {"station": stations, "user": shown}
    assert choices["points"]["user"] == [list(USERS[user]) for user in shown]
    service = {each["heading"]: each["values"] for each in page_of(theirs)["tables"][0]["columns"]}
    assert service["Available"][0] == pytest.approx(0.95)
    assert ("no" in service["Served"]) == ("Flamingo" in shown)


def test_only_the_buildings_near_a_customer_are_drawn(cli):
    cli("init", "district", "-o", "district.toml")
    result = qnetfw.solve("district.toml", {"strategy.availability": 0.5, "strategy.solver.rounds": 1})
    qnetfw.save_result(result, "a.nc")
    nearest = result["link_user"].values[np.nanargmin(result["distance"].where(result["associated"]).values)]
    cli("plot", "a.nc", "-o", "a.html", "--for", nearest)
    buildings = page_of(Path("a.html").read_text())["panels"][0]["charts"][0]["figure"]["data"][0]
    assert buildings["name"] == "buildings"
    assert 0 < len(buildings["x"]["bdata"]) * 3 / 4 / 8 < result.sizes["corner"] / 2


def test_what_cannot_be_a_customers_report_is_refused(cli):
    cli("solve", PAPER, "-o", "plan.nc")
    cli("solve", PAPER, "--set", "study.snapshots=2", "--workers", "1", "-o", "study.nc")
    cli("solve", PAPER, "--set", "topology.min_fidelity=0.999", "-o", "none.nc", status=3)
    for arguments, words in (
        (["plan.nc", "-o", "a.html", "--for", "U1"], "--for U1: the plan has no such user. Did you mean"),
        (["plan.nc", "-o", "a.png", "--for", "u1"], "they are for HTML reports"),
        (["study.nc", "-o", "a.html", "--for", "u1"], "this result is a study"),
        (["none.nc", "-o", "a.html", "--for", "u1"], "no plan to show"),
    ):
        assert words in cli("plot", *arguments, status=2).err
    assert not list(Path().glob("a.*"))
