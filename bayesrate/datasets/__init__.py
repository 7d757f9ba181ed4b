"""Sample data: Sant's two Massachusetts tables, and portfolios and markets simulated from a known truth."""

from importlib import resources

import pandas as pd

from bayesrate.datasets.market import simulate_market
from bayesrate.datasets.portfolio import simulate_portfolio
from bayesrate.errors import require_choice

__all__ = ["load", "simulate_market", "simulate_portfolio"]

_NAMES = ("massachusetts_compulsory", "massachusetts_collision")


def load(name: str) -> pd.DataFrame:
    """A bundled table: ``"massachusetts_compulsory"`` (105 cells) or ``"massachusetts_collision"`` (126).

    Both hold private passenger motor experience of 1974-75 by `territory` and `driver_class`, with
    `exposure` in car years and `pure_premium` in dollars a car year.

    Credit: Donald T. Sant, *Estimating Expected Losses in Auto Insurance*, Federal Trade Commission
    working paper 20 (1979), tables 2 to 5, after Chang and Fairley. Public domain. The figures were read
    from a scan and checked against the printed totals. Compulsory exposure for territory 6, class 15 is
    17,858, as both totals require; the scan has 27,858.
    """
    require_choice("name", name, _NAMES)
    with resources.files(__name__).joinpath(f"{name}.csv").open("rb") as file:
        return pd.read_csv(file, dtype={"driver_class": str})
