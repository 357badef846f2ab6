"""Tests that the samplers draw from the posterior, and wrong kernels that those tests must catch."""
