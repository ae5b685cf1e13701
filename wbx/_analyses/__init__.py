"""Analyses that build on fits and studies: comparison, ranking, bounds and test planning."""
