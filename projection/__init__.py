"""The engine: bases, expectations, residuals, criteria, the solver and the measure of error."""
