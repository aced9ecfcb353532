"""Paths of a solution, and statistics of them."""
