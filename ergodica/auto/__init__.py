"""The automatic solve: from a model and a tolerance to a domain, a basis and a solution."""
