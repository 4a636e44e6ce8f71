"""The discrete equations: one residual, and one matrix that a linearisation parameterises."""
