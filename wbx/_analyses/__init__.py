"""Questions asked of fits and of designs."""
