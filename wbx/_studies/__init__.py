"""Simulation studies: their design, running and measures."""
