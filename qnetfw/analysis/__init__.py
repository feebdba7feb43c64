"""What is computed about a checked outcome: prices, and why a network is infeasible."""
