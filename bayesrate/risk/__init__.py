"""What may happen: simulation, moments and next year's total."""
