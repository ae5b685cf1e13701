"""The Weibull, and the shortcuts that only it allows."""
