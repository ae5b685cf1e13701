"""The estimators: recipes, which ask their model for whatever depends on it."""
