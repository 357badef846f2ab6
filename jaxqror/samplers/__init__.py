"""Samplers of the one posterior: an algorithm a file, and one driver. Nothing here knows pandas."""
