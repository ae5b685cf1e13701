"""What a model is: samples, families, the one likelihood, quantities, schemes, priors, losses."""
