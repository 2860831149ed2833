"""The audit: a sample of a run's policies, valued again by the independent HPDE solver."""
