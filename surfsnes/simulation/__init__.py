"""Time stepping, balances and checkpoints."""
