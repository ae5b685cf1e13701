"""Simulated life tests, and the description of settings that keys their random streams."""
