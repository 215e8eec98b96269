"""Solvers for spending a budget. They work on arrays, and know nothing of urns."""
