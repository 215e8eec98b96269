"""A rule with a few numbers for each node: how it offers, and how the final rate depends on those numbers."""
