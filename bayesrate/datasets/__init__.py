"""Sample data: Sant's two Massachusetts tables, and portfolios and markets simulated from a known truth."""

from importlib import resources
from typing import Literal

import pandas as pd

from bayesrate.datasets.market import simulate_market
from bayesrate.datasets.portfolio import simulate_portfolio
from bayesrate.errors import require_choice

__all__ = ["load", "simulate_market", "simulate_portfolio"]

_NAMES = ("massachusetts_compulsory", "massachusetts_collision", "oklahoma_quotes", "colorado_quotes")


def load(
    name: Literal["massachusetts_compulsory", "massachusetts_collision", "oklahoma_quotes", "colorado_quotes"]
    | str,
) -> pd.DataFrame:
    """A bundled table of private passenger motor insurance: experience of 1974-75, or a survey of quotes.

    Parameters
    ----------
    name : {"massachusetts_compulsory", "massachusetts_collision", "oklahoma_quotes", "colorado_quotes"}
        Massachusetts has 105 cells of compulsory cover, and 126 of collision. Oklahoma has 1,000 quotes of 2026
        from 20 companies, and Colorado 560 of 2023 from 12.

    Returns
    -------
    pandas.DataFrame
        With rows numbered from 0.

        - Massachusetts: `territory`, `driver_class`, `exposure` in car years and `pure_premium` in dollars a car year.
        - Oklahoma: `company`, `territory`, `scenario`, `gender`, and `premium` in dollars for six months. The
          scenario fixes `driver_age`, `marital`, `use` and `annual_miles`.
        - Colorado: `company`, `territory`, `driver`, `plan`, and `premium` in dollars.

    Notes
    -----
    Credit for Massachusetts: Donald T. Sant, *Estimating Expected Losses in Auto Insurance*, Federal Trade Commission
    working paper 20 (1979), tables 2 to 5, after Chang and Fairley. Public domain. The figures were read
    from a scan and checked against the printed totals. Compulsory exposure for territory 6, class 15 is
    17,858, as both totals require; the scan has 27,858.

    Credit for the quotes: the Oklahoma Insurance Department and the Colorado Division of Insurance, as compiled by
    NotAQuote.FYI contributors, under CC BY 4.0. Colorado is a subset, and Oklahoma's columns `carrier` and
    `premium_6m` are renamed. Both are model-transcribed, so a digit may be wrong. One Colorado premium is 387, as in
    its source, surely for 1,387, and one company has no second plan.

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
