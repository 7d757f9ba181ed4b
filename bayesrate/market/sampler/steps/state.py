"""The arrays of one chain: the quotes, the priors, and the present value of everything that is sampled.

A term is *wide* if it has many levels and each quote is in one of them. It is sampled a level at a time. The
other terms are *narrow*: their effects are the *columns* of one small design, and are sampled together.
"""

from typing import NamedTuple

from bayesrate.market.sampler.steps.algebra import Array

# Places in `Scalars.values`.
ONE = 0
"""Always 1: the spread of whatever has no learned spread."""
POWER = 1
DISPERSION = 2
CORRELATION = 3
GAP = 4
VECTORS = 5
"""The companies' departures in dispersion start here. Those in power follow, and then those in correlation."""

# The kinds of Metropolis move, each with step sizes of its own.
COLLAPSED = 0
"""With the effects that the scalar governs integrated out."""
HELD = 1
"""With those effects held."""
JOINT = 2
"""Together with something else, along a ridge of the posterior."""
TRADE = 3
"""Of the dispersion, against the spread of a narrow term."""
EVEN = 4
"""Of every company's variance by one amount, against the spread of a wide term."""
LONE = 5
"""Of the dispersion, against that spread too."""
MOVES = 6


class Scalars(NamedTuple):
    """The spreads and the parameters of the errors. One that is given has `lower` equal to `upper`."""

    values: Array
    is_log: Array
    """Whether the prior is lognormal. If so, `centre` and `sd` are of the logarithm."""
    centre: Array
    sd: Array
    lower: Array
    upper: Array
    steps: Array
    """Scalars by `MOVES`."""
    adaptation: Array
    """One number: how fast the steps adapt. It is 0 after the warm-up."""


class Quotes(NamedTuple):
    """The quotes and their errors. Rows are in order of company, and then of the first wide term's level."""

    start: Array
    """Of each company's rows, and then the end."""
    company: Array
    profile: Array
    written: Array
    """log(premium / scale), as it is in the data."""
    meant: Array
    """The same, but for a quote that is now taken to be mistyped."""
    doubt: Array
    """How often, in the warm-up, the quote was far from what its company's others say."""
    y: Array
    """`meant`, transformed."""
    weight: Array
    """Divides the `unique` variance. It is 1 unless errors are Student-t."""
    factors: Array
    """Profiles by factors."""
    correlated: Array
    """Companies by factors: the loadings of errors with a variance of 1."""
    loadings: Array
    unique: Array
    """The variance of each company's error, given the factors."""
    power: Array
    """Of each company."""
    is_full: bool
    is_student: bool


class Walks(NamedTuple):
    """The steps of monotone terms. Each array has a row for each walk."""

    owner: Array
    """The company, or 0 for the market."""
    first: Array
    """The place of the first step among the owner's coefficients."""
    size: Array
    spread: Array
    least_freedom: Array
    evenness: Array
    log_steps: Array


class Coefficients(NamedTuple):
    """Coefficients of the market's terms: the normal ones, and then the steps of `walks`."""

    values: Array
    spread: Array
    """For each normal coefficient, the scalar that is its standard deviation."""
    term: Array
    """For each, the column of its term's steepness, or -1."""
    learned: Array
    """The learned spreads of the normal coefficients."""
    walks: Walks


class Tariffs(NamedTuple):
    """The companies' columns: the level, the other normal effects, steepness, and then the steps of `walks`."""

    columns: Array
    """Rows by entries, in rising order. The last entries of a row are for steepness."""
    entries: Array
    """That of a steepness is what the market's term adds to the row."""
    rest: Array
    """What given and wide terms add to each row, steepness aside."""
    market: Array
    """The market's effect in each column."""
    own: Array
    """Companies by columns. Steepness is counted from 1."""
    sd: Array
    """Companies by normal columns, before any spread."""
    spread: Array
    is_shared: Array
    """Whether sisters are alike in a column."""
    learned: Array
    """The learned spreads of the columns."""
    first_steepness: int
    family: Array
    """A label for each company, below `families`. Sisters have the same."""
    families: int
    individuality: Array
    """Multiplies the spreads of a company's shared columns. Sisters have the same."""
    oddness: Array
    """The sum of the squares of each company's individuality over the warm-up."""
    walks: Walks


class Translation(NamedTuple):
    """Directions in which effects of groups of rows, such as profiles, can stand in for columns."""

    of_groups: Array
    """Directions by groups, orthonormal."""
    of_columns: Array
    """Directions by columns, with the same effect on every row."""


class Narrow(NamedTuple):
    """The market's narrow terms. Its effects are ``centre + basis @ coefficients.values``."""

    centre: Array
    basis: Array
    coefficients: Coefficients
    """The first are places for the directions of `profiles` and `levels`. The intercept is next."""
    steepness: Array
    """For each column, the column of its term's steepness, or -1."""
    average: Array
    """Of each column over the quotes. Steepness turns a term about its average."""
    stretched: Array
    """The columns of steepness whose terms can be rescaled, having a prior centre of 0."""
    profiles: Translation
    levels: Translation
    """Of the first wide term."""


class Wide(NamedTuple):
    """A wide term. A *cell* is a company and a level that have quotes. Cells are in order of company."""

    cell: Array
    """Of each row."""
    added: Array
    """What the term now adds to `Tariffs.rest`."""
    company: Array
    level: Array
    start: Array
    """Of each company's cells, and then the end."""
    by_level: Array
    """The cells in order of level."""
    level_start: Array
    cell_at: Array
    """Companies by levels, or -1."""
    sd: Array
    """Companies by levels, before the spread."""
    spread: int
    is_shared: bool
    own: Array
    """Each cell's departure."""
    prior_mean: Array
    prior_variance: Array
    """Of `own`, given whatever the step in hand holds fixed."""
    steepness: int
    """The column of the term's steepness, or -1."""
    is_stretched: bool
    effects: Array
    """The market's: ``centre + basis @ patterns.values + level_sd * levels.values``."""
    centre: Array
    basis: Array
    patterns: Coefficients
    level_sd: Array
    levels: Coefficients
