"""Profile likelihood: the bounds and the signed roots of any quantity of any model."""
