"""How a tariff is written to a file and read from one, be it its own or as people keep theirs."""
