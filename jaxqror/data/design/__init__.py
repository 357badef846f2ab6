"""Design matrices, from the terms of a formula or from arrays."""
