"""What solvers share: the MILP formulation, the search over it, the rate LP, and a HiGHS wrapper."""
