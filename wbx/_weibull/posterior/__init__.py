"""The Weibull's posterior: by quadrature, and the approximations and chains built on that."""
