"""One file for each estimator. `base` says what they provide."""
