import dataclasses
import json
from pathlib import Path

import pytest

import bayesrate as br
from bayesrate.cli.building import public_types
from bayesrate.cli.model_file import open_data, read_model_file
from bayesrate.spec import to_plain

CELLS = '[model]\ntype = "CellModel"\nrate = "rate"\nexposure = "years"\n'
TERMS = [
    "plain",
    br.Factor("age", base="26-40", bands=[25, 40]),
    br.Pooled("model", within="make", spread=0.2),
    br.Ordered("size", monotone="increasing", order=["small", "large"]),
    br.Linear("value", base=1000),
    br.Curve("km", shape="power", power=0.5, floor=1, cap=90, knots=[10], flat=[20, 30]),
    br.Smooth("density", segments=5, missing="level"),
    br.Spatial("postcode", coordinates=("long", "lat")),
    br.Spatial("town", coordinates={"A": (0, 1), "B": (1, 1), "C": (2, 0)}),
    br.Spatial("county", neighbours={"type": ["B", "C"]}),
    br.Fixed("ncd", relativities={0: 1, 1.5: 0.8}),
    br.Offset("today"),
    br.Trend("year", selected={"2015": 0.06, "2017-07-01": -0.07}, spread=0.02),
    br.Development("year", {2022: 1.05, 2023: 1.2}, sd=0.03),
    br.Interaction("plain", "age", pooled=False),
    br.Interaction("plain", br.Curve("km", shape="log")),
    br.Interaction("plain", "size", groups={"young": {"plain": [1, 2], "size": ["large"]}}),
    "type",
]
PRIORS = {
    "type": br.Centred({"type": 1.0, "van": 1.2}, sd=0.1, new_level=br.LogNormal(1.1, 0.3)),
    "plain": br.Normal(0, 2),
    "dispersion": br.LogNormal(1, 0.5),
}
FREQUENCY = br.Frequency(["a"], claims="n", exposure="e", family="negative_binomial", variance="quadratic")
MODELS = [
    br.CellModel(TERMS, rate="r", exposure="e", priors=PRIORS),
    br.CellModel(["a"], rate="r", exposure="e", form="power", errors="tweedie", exposure_power=None),
    FREQUENCY,
    br.Severity(["a"], amount="x", dispersion_terms=[br.Pooled("b")], deductible="d", limit="l"),
    br.FrequencySeverity(FREQUENCY, br.Severity([], amount="x", cap=1e5), policy="id"),
    br.FrequencySeverity(FREQUENCY, br.Severity([], amount="x"), policy=["id", "year"]),
    br.Tweedie(["a"], amount="x", exposure="e", claims="n", power=1.5),
    br.Tweedie(["a"], amount="x", exposure="e", cap="auto", robust=False),
    br.Market(["a", "b"], premium=["A", "B"], profile="id", pooled=False, company_terms={"A": ["a"]}, rank=1),
]


def as_toml(value):
    if isinstance(value, dict):
        items = [(k, "learn" if k == "exposure_power" and v is None else v) for k, v in value.items()]
        return "{" + ", ".join(f"{json.dumps(k)} = {as_toml(v)}" for k, v in items if v is not None) + "}"
    return f"[{', '.join(map(as_toml, value))}]" if isinstance(value, list) else json.dumps(value)


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "model.toml").write_text(text)
        return read_model_file(tmp_path / "model.toml")

    return read


@pytest.mark.parametrize("model", MODELS, ids=lambda model: type(model).__name__)
def test_a_model_reads_back_the_same(read, model):
    assert read(f"model = {as_toml(to_plain(model))}").model == model


def test_every_public_type_is_tried_above_and_documented():
    written = as_toml(to_plain(MODELS))
    manual = (Path(__file__).parents[2] / "docs/cli.md").read_text("utf-8")
    assert {"CellModel", "Pooled", "Centred"} < set(public_types())
    for name, cls in public_types().items():
        assert f'"type" = "{name}"' in written
        assert f"`{name}`" in manual
        assert [f.name for f in dataclasses.fields(cls) if f.init and f"`{f.name}`" not in manual] == []


def test_learn_is_none_and_may_still_name_a_column(read):
    terms = 'terms = ["learn", {type = "Pooled", column = "a", within = "learn", spread = "learn"}]'
    model = read(f'{CELLS}{terms}\nform = "boxcox"\npower = "learn"\nexposure_power = "learn"').model
    assert model.terms == ("learn", br.Pooled("a", within="learn"))
    assert model.power is model.exposure_power is None


def test_a_file_is_found_from_the_models_folder_and_options_are_replaced_singly(read, tmp_path):
    job = read(f'{CELLS}terms = []\n[data]\nfile = "in/cells.csv"\ndecimal = ","\nheader_row = 2')
    assert open_data(job.data) == br.File(tmp_path / "in/cells.csv", decimal=",", header_row=2)
    assert open_data(job.data, file="b.csv", header_row=3) == br.File("b.csv", decimal=",", header_row=3)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "needs the setting 'terms'"),
        ('term = ["a"]', "no setting 'term'. Did you mean 'terms'"),
        ('terms = "a"', "model.terms must be a list in square brackets, not 'a'"),
        ('terms = ["a", 7]', r"model.terms\[2\] must be a table with a type or text"),
        ('terms = [{column = "a"}]', r"terms\[1\] needs a type. Choose from .*'Pooled'"),
        ('terms = [{type = "pooled", column = "a"}]', "Did you mean 'Pooled'"),
        ('terms = [{type = ["Pooled"], column = "a"}]', "cannot have type"),
        ('terms = [{type = "Proportional", column = "a"}]', "cannot have type = 'Proportional'"),
        ('terms = [{type = "Normal", mean = 0, sd = 1}]', "cannot have type = 'Normal'"),
        ('terms = [{type = "Ordered", column = "a", order = 5}]', "order must be a list"),
        ('terms = [{type = "Factor", column = "a", base = [1]}]', "base must be text .* or a number"),
        ('terms = [{type = "Factor", column = "a", bands = [9, 2]}]', r"terms\[1\]: bands must rise"),
        ('terms = [{type = "Fixed", column = "a", relativities = {1.5 = 2}}]', "key with a point"),
        ('terms = [{type = "Curve", column = "a", cap = "learn"}]', "does not learn its cap"),
        ('terms = []\npower = "learn"', "does not learn its power"),
        ('terms = []\nform = "boxcox"\npower = "lern"', "must be a number or \"learn\", not 'lern'"),
        ('terms = []\nform = "boxcox"\npower = true', "not true"),
        ('terms = []\nform = "box-cox"', "Did you mean 'boxcox'"),
        ("terms = []\nform = 1", "model.form must be text in quotation marks, not 1"),
        ("terms = []\nseed = 1", r"belongs under \[fit\]"),
        ("terms = []\n[fits]", "Did you mean 'fit'"),
        ("terms = []\n[[fit]]", "fit must be a table, not a list"),
        ("terms = []\n[fit]\ndraw = 100", "Did you mean 'draws'"),
        ("terms = []\n[fit]\ndraws = 1e3", "fit.draws must be a whole number"),
        ("terms = []\n[fit]\nchains = 0", "at least 1"),
        ('terms = []\n[fit]\ninvalid = "dorp"', "Did you mean 'drop'"),
        ('terms = []\n[data]\ndataset = "massachusets_collision"', "mean 'massachusetts_collision'"),
        ('terms = []\n[data]\ndataset = "simulated_portfolio"\nfile = "a.csv"', "Keep one"),
        ('terms = []\n[claims]\ndecimal = ";"', "decimal=';' is not known"),
        ("terms = []\n[report]\nloss_ratio = 0.7", "needs report.premium"),
    ],
)
def test_a_fault_names_the_file_and_the_key(read, text, message):
    with pytest.raises(br.SpecError, match=f"model.toml: .*{message}"):
        read(CELLS + text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", r"\[model\] is missing"),
        ('model = "CellModel"', "model must be a table"),
        ('[model]\ntype = "Gamma"', "cannot have type = 'Gamma'"),
        ('[model]\ntype = "File"\npath = "a"', "cannot have type = 'File'"),
    ],
)
def test_a_file_must_hold_a_public_model(read, text, message):
    with pytest.raises(br.SpecError, match=message):
        read(text)


def test_the_manuals_examples_are_valid(read):
    manual = (Path(__file__).parents[2] / "docs/cli.md").read_text("utf-8")
    cells, counts = (read(part.partition("```")[0]).model for part in manual.split("```toml")[1:])
    assert cells.priors == {"power": br.Normal(0.5, 0.5)}
    assert counts.terms[1] == br.Fixed("claim_free_years", relativities={0: 1, 1: 0.8, "2+": 0.65})


@pytest.mark.parametrize("shared", ["true", "false"])
def test_a_market_can_learn_its_power(read, shared):
    text = '[model]\ntype = "Market"\nterms = ["a"]\npremium = "p"\nform = "boxcox"\npower = "learn"'
    expected = br.Market(["a"], premium="p", form="boxcox", shared_power=shared == "true")
    assert read(f"{text}\nshared_power = {shared}").model == expected


@pytest.mark.parametrize(
    ("rank", "message"),
    [
        ("1.5", "model.rank must be a whole number or text in quotation marks, not 1.5"),
        ('"ful"', "model: rank"),
    ],
)
def test_a_choice_beside_a_number_is_checked_for_its_type_and_then_by_the_model(read, rank, message):
    with pytest.raises(br.SpecError, match=message):
        read(f'[model]\ntype = "Market"\nterms = ["a"]\npremium = "p"\nrank = {rank}')
