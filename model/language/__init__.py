"""Dynare's language: from the text of a file to what it says."""
