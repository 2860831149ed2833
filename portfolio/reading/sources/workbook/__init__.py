"""Workbooks. `sheets` reads their values, and one module for each format finds the `marks` that values do not show."""
