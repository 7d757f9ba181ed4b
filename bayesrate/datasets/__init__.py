"""Sample data: Sant's two Massachusetts tables, and portfolios and markets simulated from a known truth."""

from importlib import resources
from typing import Literal

import pandas as pd

from bayesrate.datasets.market import simulate_market
from bayesrate.datasets.portfolio import simulate_portfolio
from bayesrate.errors import require_choice

__all__ = ["load", "simulate_market", "simulate_portfolio"]

_NAMES = ("massachusetts_compulsory", "massachusetts_collision")


def load(name: Literal["massachusetts_compulsory", "massachusetts_collision"] | str) -> pd.DataFrame:
    """A bundled table of Massachusetts private passenger motor experience, 1974-75.

    Parameters
    ----------
    name : {"massachusetts_compulsory", "massachusetts_collision"}
        The cover: compulsory has 105 cells, and collision 126.

    Returns
    -------
    pandas.DataFrame
        One row a cell, numbered from 0, with `territory`, `driver_class`, `exposure` in car years and
        `pure_premium` in dollars a car year.

    Notes
    -----
    Credit: Donald T. Sant, *Estimating Expected Losses in Auto Insurance*, Federal Trade Commission
    working paper 20 (1979), tables 2 to 5, after Chang and Fairley. Public domain. The figures were read
    from a scan and checked against the printed totals. Compulsory exposure for territory 6, class 15 is
    17,858, as both totals require; the scan has 27,858.

    Examples
    --------
    >>> import bayesrate as br
    >>> cells = br.datasets.load("massachusetts_compulsory")
    >>> len(cells), list(cells)
    (105, ['territory', 'driver_class', 'exposure', 'pure_premium'])
    """
    require_choice("name", name, _NAMES)
    with resources.files(__name__).joinpath(f"{name}.csv").open("rb") as file:
        return pd.read_csv(file, dtype={"driver_class": str})
