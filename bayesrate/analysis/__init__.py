"""Tables and checks. Each works from a `Result` through the family and term interfaces alone."""
