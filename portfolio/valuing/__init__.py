"""From rows to results: policies, routing, census, plan, solves, tables and look-up."""
