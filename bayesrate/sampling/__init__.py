"""From a plan to exact posterior draws: a compressed PyMC model, sampled by NUTS in whitened coordinates."""
