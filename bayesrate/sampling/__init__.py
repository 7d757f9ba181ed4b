"""From a plan to exact posterior draws: a compressed PyMC model, sampled in whitened coordinates."""
