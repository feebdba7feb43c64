"""Run a small study, and find what a second link gains on the networks where both schemes have a plan."""

import qnetfw

axes = {
    "users": {"key": "topology.users", "values": [5, 20]},
    "scheme": {"key": "strategy.connectivity", "values": ["sc", "dc"]},
}
result = qnetfw.solve({"topology": {"placement": "rejection"}, "study": {"snapshots": 50, "axes": axes}})

rate = result["total_rate"]  # NaN where a run has no plan.
both = rate.notnull().all("scheme")
mean = rate.where(both).mean("snapshot")
gain = mean.sel(scheme="dc") / mean.sel(scheme="sc") - 1

for users in result["users"].values:
    print(
        f"{users} users: DC gains {gain.sel(users=users).item():.1%} on {both.sel(users=users).sum().item()} networks"
    )
