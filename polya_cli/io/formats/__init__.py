"""Readers for the formats that describe themselves. Each takes a Source and returns an EdgeList."""
