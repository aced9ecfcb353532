"""Sweeps and long simulations, as numbered tasks whose results a folder keeps. Start reading at ``sweep.py``."""
