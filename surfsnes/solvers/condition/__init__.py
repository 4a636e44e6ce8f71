"""The condition number of the unpreconditioned matrix, which the paper tabulates."""
