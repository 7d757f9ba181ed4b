"""How a signed tariff prices a risk: plain tables, with no posterior behind them."""
