"""From a checked spec to its tables."""
