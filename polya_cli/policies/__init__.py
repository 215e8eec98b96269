"""The ways to spend a budget, and their registry."""
