"""Type names for values that are plain Python on the host, and arrays inside compiled code."""

from jax import Array

Scalar = float | Array
Flag = bool | Array
