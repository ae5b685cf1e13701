"""The plain Weibull: the model through which all other layers reach its kernels."""
