"""Many runs of one case, for `study`, `fit` and `sample`."""
