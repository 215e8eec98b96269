"""Policies that users write, and how they are loaded."""
