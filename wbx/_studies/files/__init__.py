"""Study files, which describe a study in TOML."""
