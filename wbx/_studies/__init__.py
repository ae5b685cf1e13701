"""Simulation studies: their design, running, measures and storage; and test planning."""
