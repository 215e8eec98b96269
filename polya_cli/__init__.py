"""Experiments on Pólya-urn contagion in networks."""
