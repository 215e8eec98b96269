"""Deals trials out, and keeps count of what comes back."""
