"""Text to equations: parsing, checks, steady state, structure, derivatives and generated kernels."""
