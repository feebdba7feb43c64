"""Draw the distribution of the users' rates under three objectives, as rate_cdf.pdf."""

import matplotlib

import qnetfw

objectives = {"key": "strategy.objective", "values": ["total-rate", "proportional-fair", "max-min"]}
study = {"snapshots": 10, "axes": {"aim": objectives}, "keep": ["user_rate"]}
result = qnetfw.solve({"topology": {"placement": "rejection"}, "study": study})

figure = qnetfw.plot(result, variable="user_rate")
figure.axes[0].set(title="Fairness lifts the median user", ylabel="CDF")
with matplotlib.rc_context({"pdf.fonttype": 42}):  # TrueType, which journals ask for.
    figure.savefig("rate_cdf.pdf")

print(result["user_rate"].median(["snapshot", "user"]).to_series().round())
