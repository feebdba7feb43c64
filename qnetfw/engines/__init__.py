"""A MILP or LP as arrays, and the engines that solve one on time. Nothing here knows of networks."""
