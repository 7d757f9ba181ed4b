"""False alarms of the interaction screen on data with no interaction.

Run it in tests/: ``python -m benchmarks.screen_false_alarms``.
"""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from helpers import cell_model, frequency, severity
from known import at_mode

import bayesrate as br
from bayesrate.risk.overdispersion import overdispersion_of


def risks(rng, rows, levels):
    """Rows with uneven levels, so that many combinations are thin, and their multiplicative rates."""
    frame = pd.DataFrame(index=range(rows))
    rate = np.ones(rows)
    for name, count in zip("abc", levels, strict=False):
        shares = np.geomspace(1, 0.02, count)
        frame[name] = rng.choice(count, rows, p=shares / shares.sum())
        rate *= np.exp(0.3 * rng.standard_normal(count))[frame[name]]
    return frame.assign(exposure=rng.uniform(0.05, 1, rows)), rate


def counts(rng, overdispersion=0.0):
    frame, rate = risks(rng, 4000, (25, 8, 3))
    mean = 0.1 * rate * frame["exposure"]
    if overdispersion:
        mean = rng.gamma(mean / overdispersion, overdispersion)
    return at_mode(frequency([br.Pooled("a"), "b", "c"]), frame.assign(claims=rng.poisson(mean)))


def many_levels(rng):
    frame, rate = risks(rng, 10_000, (1500, 4))
    claims = rng.poisson(0.1 * rate * frame["exposure"])
    return at_mode(frequency([br.Pooled("a"), "b"]), frame.assign(claims=claims))


def sizes(rng, sigma=None):
    """Exponential claims, or lognormal ones with this `sigma`. Both are fitted as gamma."""
    frame, rate = risks(rng, 1500, (12, 6, 3))
    if sigma is None:
        noise = rng.exponential(1, len(rate))
        dispersion = 1.0
    else:
        noise = rng.lognormal(0, sigma, len(rate))
        dispersion = sigma
    return at_mode(severity(["a", "b", "c"]), frame.assign(amount=rate * noise), dispersion=dispersion)


def pareto_sizes(rng, giant=0.0):
    """Claims with no variance, fitted as gamma. One of them may be `giant` times the cost of all the others."""
    frame, rate = risks(rng, 1500, (12, 6, 3))
    amount = rate * rng.pareto(1.5, len(rate))
    amount[0] += giant * amount.sum()
    return at_mode(severity(["a", "b", "c"]), frame.assign(amount=amount), dispersion=1.5)


def robust(case):
    """The same fits, with the overdispersion that a robust one would have."""

    def tempered(rng):
        result = case(rng)._result
        parts = {name: replace(p, overdispersion=overdispersion_of(p)) for name, p in result.parts.items()}
        return br.Fit(replace(result, parts=parts))

    return tempered


def costs(rng):
    frame, rate = risks(rng, 4000, (12, 6, 3))
    claims = rng.poisson(0.2 * rate**0.5 * frame["exposure"])
    model = br.Tweedie(["a", "b", "c"], amount="amount", exposure="exposure", power=1.5)
    return at_mode(model, frame.assign(amount=rng.gamma(claims, rate**0.5)), dispersion=2.0)


def cells(rng, levels=(6, 4, 3)):
    """One average for each combination of levels."""
    names = list("abc"[: len(levels)])
    grid = pd.MultiIndex.from_product(map(range, levels), names=names).to_frame(index=False)
    log_rate = np.zeros(len(grid))
    for name, count in zip(names, levels, strict=True):
        log_rate += 0.3 * rng.standard_normal(count)[grid[name]]
    rate = np.exp(log_rate)
    exposure = rng.lognormal(0, 1, len(grid))
    frame = grid.assign(exposure=exposure, pure_premium=rng.gamma(200 * exposure, rate / 200 / exposure))
    return at_mode(cell_model(names, errors="gamma"), frame, dispersion=0.003)


CASES = {
    "Poisson, 25 by 8 by 3 levels, 200 claims": counts,
    "the same with twice the Poisson variance": partial(counts, overdispersion=1.0),
    "Poisson, 1,500 pooled levels by 4, 600 claims": many_levels,
    "gamma, 1,500 claims": sizes,
    "gamma fitted to lognormal claims, sigma 1.5": partial(sizes, sigma=1.5),
    "gamma fitted to Pareto claims, shape 1.5": pareto_sizes,
    "the same with one claim of half the cost": partial(pareto_sizes, giant=1.0),
    "robust, twice the Poisson variance": robust(partial(counts, overdispersion=1.0)),
    "robust, lognormal claims": robust(partial(sizes, sigma=1.5)),
    "robust, Pareto claims": robust(pareto_sizes),
    "robust, with one claim of half the cost": robust(partial(pareto_sizes, giant=1.0)),
    "Tweedie, 400 claims": costs,
    "72 cell averages, three factors": cells,
    "40 cell averages, two factors (Tukey)": partial(cells, levels=(8, 5)),
}


def p_values(case, sets, seed=0):
    rng = np.random.default_rng(seed)
    return np.concatenate([case(rng).screen_interactions()["p_value"] for _ in range(sets)])


if __name__ == "__main__":
    for name, case in CASES.items():
        found = p_values(case, 150)
        shares = "  ".join(f"below {level}: {np.mean(found < level):.1%}" for level in (0.5, 0.05, 0.01))
        print(f"{name:48} {len(found)} tests  {shares}", flush=True)
