"""Long runs over seeded random sites: `python -m tests.sweeps --help`."""
