"""Which terms pay? Quick approximate fits, and the search and the tables on them. docs/search.md has the method."""
