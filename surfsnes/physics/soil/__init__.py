"""The soil: where each one lies, and its hydraulic functions."""
