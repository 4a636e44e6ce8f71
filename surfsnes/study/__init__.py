"""Comparing schemes over a sweep of cases."""
