"""Propagating the uncertainty of a case's numbers to its results."""
