"""Find the times of day at which a weather study leaves users unserved: outages_by_hour.py RESULT.nc"""

import sys

import xarray as xr

study = xr.load_dataset(sys.argv[1])
outage = (~study["all_served"]).where(study["status"] != "error")
by_hour = outage.groupby("time.hour").mean(...)

for hour, share in by_hour.where(by_hour > 0, drop=True).to_series().items():
    print(f"{hour:02d}:00  someone is unserved on {share:.0%} of days")
