"""What may happen: simulation, moments and a future total."""
