"""Expressions, their derivatives and closed forms, and machine code for them."""
