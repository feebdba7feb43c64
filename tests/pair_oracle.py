"""Small random specs with pairs, and their optimum from a plain MILP: a flow for each pair in every condition."""

from collections import defaultdict
from itertools import combinations

import highspy
import numpy as np

from qnetfw.channels.photon import Photon
from qnetfw.physics.werner import bbm92_bits_per_pair
from qnetfw.testing.samples import line_network

CAPACITY = 5e6
WEATHER = {"clear": (90, 20), "haze": (6, 1), "fog": (4, 0.4)}
"""Hours and visibility."""


def random_spec(seed):
    rng, relay = np.random.default_rng(seed), ("trusted", "swap")[seed % 3 == 2]
    stations, users = [f"s{i}" for i in range(4)], [f"u{i}" for i in range(4)]
    links = [{"station": s, "user": u, "distance_m": rng.uniform(80, 600)} for s in stations for u in users]
    chosen = rng.permutation(list(combinations(users, 2)))[:4].tolist()
    fibres = rng.permutation(list(combinations(stations, 2)))[:4].tolist()
    strategy = {"relay": relay, "demand_in": "bbm92", "shortfall": "drop-users"}
    strategy |= {"objective": ("min-cost", "total-rate")[seed % 2], "costs": {"station": 7, "link": 2}}
    strategy["rules"] = {"terminals": {"most": int(rng.integers(2, 5))}}
    if seed % 4 < 2:
        strategy["survive"] = {"loss": str(rng.choice(["station", "link"])), "share": rng.choice([0.5, 1.0]).item()}
    if seed % 5 < 3:
        strategy["availability"] = rng.choice([0.93, 0.97]).item()
    size = 12e3 if relay == "trusted" else 5e3
    topology = {
        "kind": "explicit",
        "stations": [{"id": each} for each in stations],
        "users": [{"id": each} for each in users],
        "links": [link for link in links if rng.random() < 0.7],
        "pairs": [{"a": a, "b": b, "min_rate": size * rng.uniform(0.1, 2)} for a, b in chosen],
        "backbone": [{"a": a, "b": b, "capacity": size * rng.uniform(0.3, 3)} for a, b in fibres],
        "capacity": CAPACITY,
        "min_fidelity": 0.5,
    }
    cases = {name: {"hours": hours, "channel.visibility_km": km} for name, (hours, km) in WEATHER.items()}
    return {"channel": "photon", "topology": topology, "strategy": strategy, "conditions": {"cases": cases}}


class _Model:
    def __init__(self, spec):
        self.topology, self.strategy, self.highs = spec["topology"], spec["strategy"], highspy.Highs()
        self.highs.silent()
        self.highs.setOptionValue("mip_rel_gap", 1e-8)
        self.x = {(link["station"], link["user"]): self.highs.addBinary() for link in self.topology["links"]}
        self.served = [self.highs.addBinary() for _ in self.topology["pairs"]]

    def supplies(self, options, lost=None):
        """What each pair gets in one condition, in kbit/s."""
        quality = Photon(**options).evaluate(line_network([link["distance_m"] for link in self.topology["links"]]))
        peaks = zip(self.x, CAPACITY * quality.success_probability, quality.fidelity, strict=True)
        links = {
            ends: (rate, fidelity) for ends, rate, fidelity in peaks if fidelity >= 0.5 and lost not in (ends, ends[0])
        }
        used = defaultdict(list)
        supply = self._swapped if self.strategy["relay"] == "swap" else self._passed_on
        rates = [supply(pair, links, lost, used) for pair in self.topology["pairs"]]
        for shares in used.values():
            self.highs.addConstr(self.highs.qsum(shares) <= 1)
        return rates

    def _share(self, used, *links):
        share = self.highs.addVariable(0, 1)
        used[links[0][0]].append(share)
        for link in links:
            self.highs.addConstr(share <= self.x[link])
        return share

    def _swapped(self, pair, links, lost, used):
        terms = [0 * self.served[0]]
        for station in self.topology["stations"]:
            both = [(station["id"], pair[end]) for end in "ab"]
            if all(link in links for link in both):
                rates, fidelities = np.transpose([links[link] for link in both])
                werner = ((4 * fidelities - 1) / 3).prod() * rates.max() / (rates.max() + 1 / 2.43e-3)
                key = 0.5 / (1 / rates).sum() * bbm92_bits_per_pair(np.array((3 * werner + 1) / 4))
                terms.append(float(key) / 1e3 * self._share(used, *both))
        return self.highs.qsum(terms)

    def _passed_on(self, pair, links, lost, used):
        rate, balance = self.highs.addVariable(), defaultdict(list)
        for end, sign in (("a", 1), ("b", -1)):
            terms = []
            for link, (peak, fidelity) in links.items():
                if link[1] == pair[end]:
                    terms.append(float(peak * bbm92_bits_per_pair(np.array(fidelity))) / 1e3 * self._share(used, link))
                    balance[link[0]].append(sign * terms[-1])
            self.highs.addConstr(self.highs.qsum([*terms, -1 * rate]) == 0)
        for number, fibre in enumerate(self.topology["backbone"]):
            for start, end in ("ab", "ba") if lost not in (fibre["a"], fibre["b"]) else ():
                flow = self.highs.addVariable()
                balance[fibre[start]].append(-1 * flow)
                balance[fibre[end]].append(flow)
                used[number].append(flow * (1e3 / fibre["capacity"]))
        for terms in balance.values():
            self.highs.addConstr(self.highs.qsum(terms) == 0)
        return 1 * rate

    def require(self, rates, share=1.0, waived=0):
        for rate, pair, served in zip(rates, self.topology["pairs"], self.served, strict=True):
            self.highs.addConstr(rate >= share * pair["min_rate"] / 1e3 * (served - waived))


def optimum(spec):
    """The most pairs that can be served, and then the best objective."""
    model = _Model(spec)
    highs, strategy, x = model.highs, model.strategy, model.x
    built = {station["id"]: highs.addBinary() for station in model.topology["stations"]}
    for name, is_built in built.items():
        own = [x[link] for link in x if link[0] == name]
        highs.addConstr(highs.qsum([*own, -strategy["rules"]["terminals"]["most"] * is_built]) <= 0)
    for user in {link[1] for link in x}:
        highs.addConstr(highs.qsum(x[link] for link in x if link[1] == user) <= 2)
    model.require(rates := model.supplies({}))
    for rate, served in zip(rates, model.served, strict=True):
        highs.addConstr(rate <= 1e3 * served)
    if survive := strategy.get("survive"):
        for lost in built if survive["loss"] == "station" else x:
            model.require(model.supplies({}, lost), survive["share"])
    if target := strategy.get("availability"):
        given_up = {name: highs.addBinary() for name in WEATHER}
        highs.addConstr(highs.qsum(WEATHER[name][0] * each for name, each in given_up.items()) <= 100 * (1 - target))
        for name, (_, km) in WEATHER.items():
            model.require(model.supplies({"visibility_km": km}), waived=given_up[name])
    highs.maximize(highs.qsum(model.served))
    highs.addConstr(highs.qsum(model.served) == (count := round(highs.getObjectiveValue())))
    if strategy["objective"] == "min-cost":
        highs.minimize(7 * highs.qsum(built.values()) + 2 * highs.qsum(x.values()))
        return count, highs.getObjectiveValue()
    highs.maximize(highs.qsum(rates))
    return count, 1e3 * highs.getObjectiveValue()


def offices_spec(seed):
    """Three head offices whose two links cannot reach all of their branches. Every third has scarce capacities."""
    rng, spec = np.random.default_rng(seed), random_spec(seed)
    stations, users = [f"s{i}" for i in range(9)], [f"u{i}" for i in range(16)]
    sight = [(s, u) for s in stations for u in users if rng.random() < (0.7 if u in users[:3] else 0.2)]
    ends = [(users[i % 3], users[i]) for i in range(3, 16)] + [("u1", "u0"), ("u3", "u4"), ("u5", "u0")]
    size = 50 if seed % 3 else 5e3
    spec["topology"] |= {
        "stations": [{"id": each} for each in stations],
        "users": [{"id": each} for each in users],
        "links": [{"station": s, "user": u, "distance_m": rng.uniform(80, 600)} for s, u in sight],
        "pairs": [{"a": a, "b": b, "min_rate": size * rng.uniform(0.5, 2) * (rng.random() > 0.1)} for a, b in ends],
        "backbone": spec["topology"]["backbone"][:2],
    }
    kept = {key: spec["strategy"][key] for key in ("relay", "demand_in", "shortfall", "costs")}
    strategy = kept | {"objective": "min-cost", "rules": {"terminals": {"most": int(rng.choice([4, 16, 16]))}}}
    return {"channel": "photon", "topology": spec["topology"], "strategy": strategy}
