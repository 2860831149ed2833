"""Conditioning on tonight's solves, and the tables that come of it."""
