"""Valuation by simulation, with a standard error."""
