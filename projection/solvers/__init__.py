"""The finite system of equations for the coefficients, and iterations that solve it."""
