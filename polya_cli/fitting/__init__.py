"""Fitting the urn model to observed draws, validating the fit, and forecasting from it."""
