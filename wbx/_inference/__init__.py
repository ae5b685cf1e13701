"""Inference on one sample, in pure JAX, for any model."""
