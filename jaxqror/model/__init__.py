"""The ordinal model: parameters, priors and likelihood. Nothing here knows pandas."""
