"""The automatic solve in expectations, for models with kinks, jumps or chains."""
