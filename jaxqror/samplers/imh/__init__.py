"""Independence Metropolis-Hastings from a profile of the posterior over gamma."""
