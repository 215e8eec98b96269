"""The urn process, on arrays alone."""
