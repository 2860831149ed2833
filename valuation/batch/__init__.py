"""Working through the requests that a database holds."""
