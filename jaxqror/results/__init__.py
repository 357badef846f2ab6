"""A fit, what is computed from it, and saving it."""
