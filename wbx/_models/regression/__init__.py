"""Regression: a family whose log scale, and perhaps its log shape, is linear in covariates."""
