"""Books of policies: loading, routing to a method, scaling by premium and adding up."""

__all__: list[str] = []
