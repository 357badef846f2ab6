"""Checks of a fit: against the data, against other samplers, and against other models."""
