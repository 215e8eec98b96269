"""The policies that solve a problem: gradient, horizon and equilibrium."""
