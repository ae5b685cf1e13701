"""Lifetimes, their checks, and the readers that make them."""
