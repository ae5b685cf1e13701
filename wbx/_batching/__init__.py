"""The one place that knows about blocks, threads, devices and precision.

Kernels see one sample. Here they are mapped over a block of samples that fits the cache, and
blocks are chained into a chunk that repays the cost of a call. Chunks then go to every CPU core,
or are sharded across devices. Sizes are rounded to a few values, so compilations are few.
"""
