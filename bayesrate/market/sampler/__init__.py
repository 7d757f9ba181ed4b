"""A market's sampler: Metropolis within Gibbs, with normal effects integrated out. docs/sampling.md has the steps."""
