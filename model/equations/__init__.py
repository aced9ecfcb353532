"""The equations in one lead and one lag: constraints, steady state, states, and what to approximate."""
