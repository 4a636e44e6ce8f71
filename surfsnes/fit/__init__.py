"""Estimating a case's numbers from measurements."""
