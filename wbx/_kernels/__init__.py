"""Pure JAX on one sample. Nothing here knows about batches, threads or files."""
