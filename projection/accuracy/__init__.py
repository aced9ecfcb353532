"""The error of a solution, and where its basis must grow to lower it."""
