"""Numerical methods in pure JAX, which know nothing of lifetimes."""
