"""A model's groups: none, one random intercept, or the effects of a multilevel model."""
