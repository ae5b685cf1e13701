"""A study's result folder: its blocks, its identity and its older formats."""
