"""Inference for regressions, from each row's derivatives in its linear predictors."""
