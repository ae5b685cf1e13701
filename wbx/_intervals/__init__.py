"""The interval methods: an object for each, one place that chooses, and one that falls back."""
