"""The figure to judge a tail and a cap by."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter, NullLocator

from bayesrate.arguments import check_prob
from bayesrate.claims.capping import Trial, trials
from bayesrate.claims.pareto import SHAPE
from bayesrate.errors import SpecError
from bayesrate.lazy import special
from bayesrate.output.large_losses import Tail, fitted_losses, why_no_tail
from bayesrate.output.plots import style
from bayesrate.results.draws import summarise
from bayesrate.results.posterior import Posterior
from bayesrate.results.result import Result

_POINTS_IN_CURVE = 60
_MOST_DOTS = 300
"""They are evenly spaced in the logarithm of their rank, so the largest claims all have one."""
_BEYOND_LARGEST = 3
"""The amounts run from the median claim to this many times the largest."""
_BELOW_ONE_CLAIM = 8
"""The shares run down to that of one claim, divided by this."""
_ONLY_DECADES_FROM = 30
"""The highest amount over the lowest, from which there is no room for ticks at 2 and 5."""
_OVER_LINES = {"frameon": True, "edgecolor": "white", "framealpha": 1}
"""A legend hides the line of the cap, and is not struck through by it."""


def tail_figure(result: Result, prob: float) -> Figure:
    check_prob(prob)
    if (reason := why_no_tail(result)) is not None:
        raise SpecError(reason)
    part = result.last
    figure, (shares, shapes) = style.figure(1, 2, height=3.9, width_ratios=[3, 2])
    _draw_shares(shares, Tail.of(part), prob)
    style.title(shares, "Claims above each amount")
    _draw_shapes(shapes, part, prob)
    style.title(shapes, "The tail above each cap")
    return figure


def _draw_shares(axes: Axes, tail: Tail, prob: float) -> None:
    count = len(tail.size)
    cap = tail.part.table.cap
    low = np.median(tail.size)
    high = _BEYOND_LARGEST * tail.size.max()
    amounts = np.geomspace(low, high, _POINTS_IN_CURVE)
    draws = np.clip(tail.shares_above(amounts), 0, 1)
    fitted = summarise(draws, prob)
    by_chance = summarise(np.random.default_rng(0).binomial(count, draws) / count, prob)

    largest_first = np.sort(tail.size)[::-1]
    ranks = np.unique(np.geomspace(1, (count + 1) / 2, _MOST_DOTS).round().astype(int))
    band = axes.fill_between(amounts, fitted["lower"], fitted["upper"], color=style.BAND, lw=0)
    (line,) = axes.plot(amounts, fitted["mean"], color=style.BLUE, lw=1.4)
    edges = [axes.plot(amounts, by_chance[end], ":", color=style.BLUE, lw=0.9) for end in ("lower", "upper")]
    (dots,) = axes.plot(
        largest_first[ranks - 1], ranks / count, "o", color=style.ORANGE, ms=2.5, label="seen"
    )
    handles = [dots, (band, line), edges[0][0]]
    labels = [f"{count:,} seen", f"fitted, {style.interval_name(prob)}", f"{prob * 100:g}% range by chance"]
    if cap is not None:
        handles.append(_mark_cap(axes, cap))
        labels.append(f"cap, {cap:,.10g}")

    axes.set(yscale="log", ylim=(1 / count / _BELOW_ONE_CLAIM, 1), ylabel="share of claims")
    axes.yaxis.set_major_formatter(
        FuncFormatter(lambda share, _: f"{100 * share:.6f}".rstrip("0").rstrip(".") + "%")
    )
    axes.yaxis.set_minor_locator(NullLocator())
    _amount_axis(axes, low if cap is None else min(low, cap), high)
    axes.set_xlabel("loss from the ground up" if tail.part.table.has_policy_layers else "amount")
    style.legend(axes, handles, labels, loc="lower left", **_OVER_LINES)


def _mark_cap(axes: Axes, place: float) -> Line2D:
    return axes.axvline(place, color=style.MUTED, lw=0.8, linestyle=(0, (4, 3)), zorder=1)


def _amount_axis(axes: Axes, low: float, high: float) -> None:
    axes.set(xscale="log", xlim=(low, high))
    multiples = (1, 2, 5) if high < _ONLY_DECADES_FROM * low else (1,)
    axes.xaxis.set_major_locator(LogLocator(subs=multiples))
    axes.xaxis.set_minor_formatter(NullFormatter())
    style.plain_numbers(axes.xaxis)


def _draw_shapes(axes: Axes, part: Posterior, prob: float) -> None:
    """A shape that stays level as the cap rises says that the Pareto holds from there on."""
    tried = trials(fitted_losses(part))
    cap = None if part.large is None else part.large.cap
    caps = sorted({trial.cap for trial in tried} | ({cap} if cap else set()))
    if not caps:
        axes.text(0.5, 0.5, "Too few claims to try a cap", ha="center", color=style.MUTED, size=9)
        axes.set(xticks=[], yticks=[])
        return
    _draw_trials(axes, [trial for trial in tried if trial.fits], caps, prob, fits=True)
    _draw_trials(axes, [trial for trial in tried if not trial.fits], caps, prob, fits=False)
    if cap is not None:
        place = caps.index(cap)
        _mark_cap(axes, place).set_label("the fit's cap")
        if cap not in [trial.cap for trial in tried]:
            shape = summarise(part.scalars[SHAPE.name], prob)
            axes.vlines(place, shape["lower"], shape["upper"], style.INK, lw=1.4)
            axes.plot(place, shape["mean"], "D", color=style.INK, ms=4)
    axes.axhline(0, color=style.BARS, lw=0.8, zorder=0)
    labels = [f"{each:,.10g}" for each in caps]
    axes.set_xticks(range(len(caps)), labels, rotation=50, ha="right", rotation_mode="anchor", fontsize=8)
    axes.set(xlim=(-0.6, len(caps) - 0.4), xlabel="cap", ylabel=f"Pareto shape, {style.interval_name(prob)}")
    bottom, top = axes.get_ylim()
    axes.set_ylim(bottom, top + 0.35 * (top - bottom))  # Room for the legend.
    style.legend(axes, loc="upper right", **_OVER_LINES)


def _draw_trials(axes: Axes, tried: list[Trial], caps: list[float], prob: float, *, fits: bool) -> None:
    if not tried:
        return
    places = [caps.index(trial.cap) for trial in tried]
    shape = np.array([trial.shape for trial in tried])
    margin = special.ndtri((1 + prob) / 2) * np.array([trial.shape_sd for trial in tried])
    colour = style.BLUE if fits else style.ORANGE
    axes.vlines(places, shape - margin, shape + margin, colour, lw=1.4)
    label = "a Pareto fits" if fits else "it does not fit"
    axes.plot(places, shape, "o", color=colour, mfc=colour if fits else "white", ms=5, label=label)
