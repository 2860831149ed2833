"""Rolling an extract forward: from its own date to the valuation date, through its funds' moves and its dates."""
