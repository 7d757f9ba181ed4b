"""When did it happen? Dates and periods as people write them, and exposure earned between dates."""
