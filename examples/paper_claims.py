"""Measure the paper's claims in the results that `make figures` writes: paper_claims.py FOLDER"""

import sys
from pathlib import Path

import xarray as xr

NAMES = "figure2", "figure3", "figure4", "figure5", "readings", "dc-gain"
results = {name: xr.load_dataset(Path(sys.argv[1], f"{name}.nc")) for name in NAMES}


def paired_mean(rate: xr.DataArray, axis: str) -> xr.DataArray:
    """The mean over the snapshots that have a plan at every label of the axis."""
    return rate.where(rate.notnull().all(axis)).mean("snapshot")


def show(title: str, values: xr.DataArray, digits: int = 1) -> None:
    print(f"\n{title}\n{values.T.to_pandas().round(digits).to_string()}")


print(f"figure2: the total stops rising after {results['figure2']['objective_trace'].values.argmax()} iterations")
for name, study in list(results.items())[1:]:
    rate = study["total_rate"]
    if "solver" in study.dims:
        mean = paired_mean(rate, "solver")
        show(f"{name}: AO-MM's gap (%)", 100 * (1 - mean.sel(solver="ao-mm") / mean.sel(solver="structured")), 2)
        iterations = study["iterations"].sel(solver="ao-mm")
        quick = (iterations <= 8).sum() / iterations.count()
        print(
            f"{quick.item():.1%} of its plans take 8 iterations or fewer; the median is {iterations.median().item():g}"
        )
        rate = rate.sel(solver="structured")
        show(f"{name}: mean total (million pairs/s)", rate.mean("snapshot") / 1e6, 2)
        if name == "figure5":  # The demands differ but the networks do not, so pairing removes the noise.
            show(
                f"{name}: the same, on networks that are feasible at every demand", paired_mean(rate, "demand") / 1e6, 2
            )
    mean = paired_mean(rate, "scheme")
    show(f"{name}: DC over SC (%)", 100 * (mean.sel(scheme="dc") / mean.sel(scheme="sc") - 1))
    show(f"{name}: feasible under DC (%)", 100 * rate.sel(scheme="dc").notnull().mean("snapshot"))
