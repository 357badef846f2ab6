"""Readers: a path in, a DataFrame out."""
