"""Files, outcome coding and design matrices. Nothing here imports JAX."""
