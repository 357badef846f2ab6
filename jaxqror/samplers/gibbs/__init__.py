"""The paper's Gibbs sampler, with its two Metropolis moves."""
