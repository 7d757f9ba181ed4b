"""`tests/benchmarks/memory_study.py` measures the peaks that the estimates here are held against."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest

import bayesrate as br
from bayesrate.cli import main
from bayesrate.machine import memory
from bayesrate.machine.memory import Limit
from bayesrate.market.sampler.memory import need_of_market
from bayesrate.sampling.memory import need_of_nuts

COUNTS = {"claims": "claims", "exposure": "exposure"}
GB = 10**9


class StartedError(Exception):
    """The model was let through."""


def book(rows, levels, claims=0.1):
    rng = np.random.default_rng(0)
    columns = {"policy": np.arange(rows), "zone": np.arange(rows) % levels, "age": rng.integers(0, 60, rows)}
    counts = rng.poisson(claims, rows)
    return pd.DataFrame(columns | {"exposure": 1.0, "claims": counts, "amount": 100.0 * counts})


def quotes(postcodes):
    rng = np.random.default_rng(0)
    rows = np.arange(5 * postcodes)
    columns = {"company": rows % 25, "postcode": rows // 5}
    return pd.DataFrame(columns | {"premium": 500 + rng.random(len(rows))})


def plans(model, data):
    return list(model._plans(model._tables(data)).values())


@pytest.fixture
def machine_with(monkeypatch):
    """Set the machine's memory. A model that is not refused stops where it would start to sample."""

    def start(*_, **__):
        raise StartedError

    for name in ("models.fitting.choose_base", "models.fitting.draw_prior", "market.fitting.choose_base"):
        monkeypatch.setattr(f"bayesrate.{name}", start)

    def set_memory(gigabytes):
        for module in ("sampling.size", "market.terms"):
            limit = Limit("all that the machine has", gigabytes * GB, taken=0.3 * GB)
            monkeypatch.setattr(f"bayesrate.{module}.limits", lambda limit=limit: [limit])

    return set_memory


FREQUENCY = br.Frequency(["zone"], **COUNTS)
TOO_LARGE = {
    "a policy number": (
        br.Frequency(["policy"], **COUNTS).fit,
        "Column 'policy' has 20,000 levels in 20,000 rows",
    ),
    "an interaction": (
        br.Frequency(["zone", "age", br.Interaction("zone", "age")], **COUNTS).fit,
        "largest term is 'zone:age'",
    ),
    "two parts": (
        br.FrequencySeverity(FREQUENCY, br.Severity(["zone"], amount="amount", claims="claims")).fit,
        "largest term is 'zone', with 4,000 draws of each of 10,000 effects",
    ),
    "the priors": (
        lambda rows, draws=20_000: FREQUENCY.sample_prior(rows, draws=draws),
        "20,000 draws of each",
    ),
    "a market": (
        lambda _, **settings: br.Market([br.Pooled("postcode")], premium="premium").fit(
            quotes(600), **settings
        ),
        "largest term is 'company:postcode'",
    ),
}


@pytest.mark.filterwarnings("ignore::bayesrate.BayesrateWarning")
@pytest.mark.parametrize("case", TOO_LARGE)
def test_a_model_too_large_is_refused_with_its_cause_and_a_way_out(machine_with, case):
    fit, cause = TOO_LARGE[case]
    rows = book(20_000, 10_000)
    machine_with(0.95)
    with pytest.raises(br.DataError, match=r"needs about \d\.\d GB .* machine has is 0\.9 GB") as refusal:
        fit(rows)
    assert cause in str(refusal.value)
    advice = {name: int(value) for name, value in re.findall(r"(draws|chains)=(\d+)", str(refusal.value))}
    with pytest.raises(StartedError):
        fit(rows, **advice)


def test_the_command_line_gives_the_way_out_in_its_own_options(machine_with, tmp_path, capsys):
    machine_with(0.7)
    book(20_000, 10_000).to_csv(tmp_path / "book.csv", index=False)
    model = '[model]\ntype = "Frequency"\nterms = ["zone"]\nclaims = "claims"\nexposure = "exposure"\n'
    (tmp_path / "model.toml").write_text(f'{model}[data]\nfile = "book.csv"\n')
    command = ["fit", str(tmp_path / "model.toml"), "--out", str(tmp_path)]
    with pytest.raises(SystemExit):
        main(command)
    said = capsys.readouterr().err
    assert "use --draws and --chains" in said
    with pytest.raises(StartedError):
        main([*command, *(f"--{setting}" for setting in re.findall(r"\w+=\d+", said))])


def test_unpooled_companies_are_refused_before_their_dense_basis_is_built(machine_with):
    machine_with(0.9)
    terms = [br.Ordered("postcode")]
    with pytest.raises(
        br.DataError, match=r"'company:postcode' of 25 companies needs .* Leave out pooled=False"
    ):
        br.Market(terms, premium="premium", pooled=False).fit(quotes(400))
    with pytest.raises(StartedError):
        br.Market(terms, premium="premium").fit(quotes(400), draws=250)


def test_the_estimates_are_near_measured_peaks():
    """In gigabytes that the fit added to its process, on two cores."""
    levels = need_of_nuts(plans(FREQUENCY, book(40_000, 20_000)), draws=1000, chains=4)
    assert levels.used / GB == pytest.approx(1.13, rel=0.15)
    assert (levels.used + levels.reserved) / GB == pytest.approx(5.28, rel=0.15)
    (market,) = plans(br.Market([br.Pooled("postcode")], premium="premium"), quotes(500))
    assert need_of_market(market, draws=1000, chains=4).used / GB == pytest.approx(0.84, rel=0.15)


def test_thirty_thousand_pooled_levels_need_no_large_machine(machine_with):
    machine_with(2.5)
    with pytest.raises(StartedError):
        br.Frequency([br.Pooled("zone")], **COUNTS).fit(book(200_000, 30_000))


def test_a_run_is_repeated_with_more_care_only_if_there_is_room(compulsory, boxcox_fit, monkeypatch):
    (plan,) = plans(boxcox_fit.model, compulsory)
    first_run = need_of_nuts([plan], draws=50, chains=2)
    just_enough = Limit("the limit", first_run.used + first_run.reserved, taken=0, is_on_addresses=True)
    repeats = []
    monkeypatch.setattr("bayesrate.sampling.metropolis.independent.run", lambda *_, **__: None)
    monkeypatch.setattr("bayesrate.models.runs.limits", lambda: [just_enough])
    monkeypatch.setattr("bayesrate.models.runs._worth_repeating", lambda *_, **__: repeats.append(1) or True)
    with pytest.warns(br.BayesrateWarning, match="draws are too few"):
        boxcox_fit.model.fit(compulsory, seed=1, draws=50, chains=2, progress=False)
    assert len(repeats) == 1


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        ("0::/jobs/mine", {"jobs/mine/memory.max": "max", "jobs/memory.max": "2000000"}),
        ("5:cpu:/other\n4:memory:/hidden/mine", {"memory/memory.limit_in_bytes": "2000000"}),
    ],
)
def test_a_container_s_limit_is_found(tmp_path, monkeypatch, membership, files):
    for name, text in {"own": membership, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    monkeypatch.setattr(memory, "_OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(memory, "_GROUPS", tmp_path)
    assert list(memory._group_limits()) == [2_000_000]


def test_reserved_addresses_count_only_against_a_limit_on_them(monkeypatch):
    need = memory.Need(used=0, reserved=10**15)
    assert memory.passed_limit(need, memory.limits()) is None
    monkeypatch.setattr("resource.getrlimit", lambda _: (10**14, 10**14))
    assert "ulimit -v" in memory.passed_limit(need, memory.limits()).name


def test_a_policy_number_as_a_factor_is_named():
    with pytest.warns(br.BayesrateWarning, match="'policy' has 500 levels in 500 rows.* br.Pooled") as caught:
        br.Frequency(["policy"], **COUNTS).sample_prior(book(500, 5), draws=1)
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("term", "rows"),
    [(br.Pooled("policy"), book(500, 5)), ("zone", book(500, 250)), ("policy", book(500, 5, claims=30))],
    ids=["pooled", "two rows a level", "a table of cells"],
)
def test_other_terms_with_many_levels_are_not(term, rows):
    with warnings.catch_warnings(record=True, action="always") as caught:
        plans(br.Frequency([term], **COUNTS), rows)
    assert caught == []
