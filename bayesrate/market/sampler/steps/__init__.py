"""The compiled steps of a sweep, and the arrays that they work on."""
