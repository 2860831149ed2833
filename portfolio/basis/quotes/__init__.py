"""Quotes files: each section is a small table, which becomes a curve, swaptions or options."""
