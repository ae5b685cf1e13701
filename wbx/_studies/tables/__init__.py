"""A study's results as people read them: tables, their marks and their notes."""
