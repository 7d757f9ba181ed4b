"""Distributions of the outcome. `base.Family` is the interface; each family is one file."""
