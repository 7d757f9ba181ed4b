"""Plain sentences on what a list of profiles cannot separate."""

from itertools import combinations

import numpy as np

from bayesrate.errors import counted, listing
from bayesrate.quotes.exchange import indicators, parameter_count
from bayesrate.quotes.space import ProfileSpace


def _rank(x: np.ndarray) -> int:
    return int((np.linalg.eigvalsh(x.T @ x) > 1e-8).sum())


def _blind_spots(x: np.ndarray) -> np.ndarray:
    """The projection on the combinations of columns that come to zero."""
    values, vectors = np.linalg.eigh(x.T @ x)
    null = vectors[:, values <= 1e-8]
    return null @ null.T


def _effects(names: list[str]) -> str:
    return f"the main effect{'s' if len(names) > 1 else ''} of {listing(names, quote=True)}"


def _tied_levels(space: ProfileSpace, codes: np.ndarray, a: int, b: int) -> str | None:
    """Name a set of one factor's levels that occurs with a set of another's, and neither otherwise."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    split, nodes = space.sizes[a], space.sizes[a] + space.sizes[b]
    links = coo_array((np.ones(len(codes)), (codes[:, a], split + codes[:, b])), shape=(nodes, nodes))
    group = connected_components(links, directed=False)[1]
    used = np.unique(group[codes[:, a]])
    if len(used) < 2:
        return None
    member = group == used[np.bincount(group)[used].argmin()]
    left = listing([space.labels[a][i] for i in np.flatnonzero(member[:split])], quote=True)
    right = listing([space.labels[b][i] for i in np.flatnonzero(member[split:])], quote=True)
    first, second = space.names[a], space.names[b]
    return (
        f"{first!r} and {second!r} cannot be fully separated: their levels fall into {len(used)} groups "
        f"that never mix. For example, {first} {left} and {second} {right} occur only together."
    )


def confounded(space: ProfileSpace, codes: np.ndarray) -> tuple[str, ...]:
    """Main effects that cannot be estimated, then two-way interactions that are aliased with them.

    An interaction is aliased when adding it to the main-effects model would make a main effect of some
    other factor inestimable. Correlation that falls short of that is not listed.
    """
    names, sizes = space.names, space.sizes
    x = indicators(codes, sizes)
    factor = np.repeat(np.arange(len(sizes)), sizes)
    seen = x.any(axis=0)
    rank, p = _rank(x), parameter_count(sizes)
    sentences = []
    if rank < p:
        way_out = (
            f"Buy at least {p:,} profiles, or rely on pooling across companies and on the prior"
            if len(codes) < p
            else "Where impossible combinations tie two factors together, merge them into one"
        )
        sentences.append(
            f"One company's quotes on {counted(len(codes), 'profile')} can fix only {rank:,} of the {p:,} "
            f"parameters of its tariff. {way_out}."
        )
        for j, name in enumerate(names):
            if absent := [space.labels[j][i] for i in np.flatnonzero(~seen[factor == j])]:
                sentences.append(
                    f"No profile has {name} {listing(absent, quote=True)}, so nothing is learned there."
                )
    x, factor = x[:, seen], factor[seen]
    pairs = list(combinations([j for j in range(len(sizes)) if (factor == j).sum() > 1], 2))
    blind = _blind_spots(x)
    if rank < p:
        # A factor is sound if every blind combination shifts all of its levels alike.
        tied = [name for j, name in enumerate(names) if np.ptp(blind[factor == j], axis=0).max() > 1e-6]
        if tied:
            sentences.append(f"The profiles cannot fully separate {_effects(tied)} from one another.")
            sentences += filter(None, (_tied_levels(space, codes, a, b) for a, b in pairs))
    for a, b in pairs:
        _, cell, count = np.unique(
            codes[:, a] * sizes[b] + codes[:, b], return_inverse=True, return_counts=True
        )
        means = np.zeros((len(count), x.shape[1]))
        np.add.at(means, cell, x / count[cell, None])
        within = x - means[cell]
        inside = (factor == a) | (factor == b)
        lost = rank - _rank(x[:, inside]) - _rank(within)
        if lost > 0:
            weights = _blind_spots(within) - blind
            hit = [
                name
                for j, name in enumerate(names)
                if j not in (a, b) and np.ptp(weights[factor == j], axis=0).max() > 1e-6
            ]
            total = (sizes[a] - 1) * (sizes[b] - 1)
            part = f" ({lost:,} of its {total:,} degrees of freedom)" if lost < total else ""
            sentences.append(
                f"The interaction of {names[a]!r} and {names[b]!r} cannot be separated "
                f"from {_effects(hit)}{part}."
            )
    return tuple(sentences)
