"""The hybrid tree-PDE solver, which audits the others."""
