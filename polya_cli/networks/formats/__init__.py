"""Readers for the files that networks come in."""
