"""Print the figures behind the verdict on robustness. Usage: python robustness.py robustness.nc"""

import sys

import qnetfw

study = qnetfw.load_result(sys.argv[1])
has_plan = study["total_rate"].notnull()
print("Share of the networks with a plan:", has_plan.mean("snapshot").to_series().round(3).to_dict())
for schemes in (["sc", "dc"], ["sc", "dc", "survive"]):
    common = study.sel(scheme=schemes, snapshot=has_plan.sel(scheme=schemes).all("scheme"))
    print(f"\nMeans over the {common.sizes['snapshot']} networks where all of these have a plan:")
    print(common[["mean_users_lost", "worst_users_lost", "total_rate"]].mean("snapshot").to_dataframe().to_string())
cost = qnetfw.compare(study, "scheme", baseline="dc").sel(scheme="survive")
print(f"\nsurvive changes DC's total by {cost['gain']:.3%} ({cost['low']:.3%} to {cost['high']:.3%})")
