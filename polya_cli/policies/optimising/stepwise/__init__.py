"""Curing one step at a time: the step as a problem, and the rules that solve it anew in every trial."""
