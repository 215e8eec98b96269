"""Checks each part of a spec, and notes every fault rather than stopping at the first."""
