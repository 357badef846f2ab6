"""Fast, compiled evaluation of the likelihood and its derivatives at many points."""
