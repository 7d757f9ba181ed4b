"""Metropolis with independent proposals, for a posterior that is nearly a standard normal. See docs/sampling.md."""
