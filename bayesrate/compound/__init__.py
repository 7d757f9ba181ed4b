"""The compound Poisson-gamma distribution: the Tweedie family with a power between 1 and 2."""
