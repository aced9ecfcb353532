"""One module a paper, each with a function `replicate(report)` that uses only the public interface."""
