"""List the links that deliver the most in a stored plan, without qnetfw: busiest_links.py RESULT.nc"""

import sys

import xarray as xr

plan = xr.load_dataset(sys.argv[1])
links = plan[["distance", "fidelity", "delivered_rate"]].isel(link=plan["associated"].values)
busiest = links.sortby("delivered_rate", ascending=False).head(link=5)

print(busiest.to_dataframe().set_index(["link_station", "link_user"]).round(3))
print(f"They carry {(busiest['delivered_rate'].sum() / plan['total_rate']).item():.1%} of all pairs.")
