"""Text to equations, and a model's numbers: its calibration, steady state, states and shocks."""
