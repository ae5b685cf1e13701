"""Estimators, results, intervals, model checks and comparisons."""
