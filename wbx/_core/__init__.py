"""What all models share: families, samples, the one likelihood, quantities, and the interfaces of
schemes, priors and losses."""
