"""Metropolis samplers for a posterior that is nearly a standard normal. docs/sampling.md describes them."""
