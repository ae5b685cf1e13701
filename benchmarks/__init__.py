"""wbx beside its baselines and peers. Run `python -m benchmarks` from the project's root."""
