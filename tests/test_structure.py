"""The public names, and the order of the package. docs/architecture.md describes it."""

import ast
import graphlib
import inspect
import json
from functools import cache
from pathlib import Path

import pytest
from public_names import EXPORTED, RETURNED

import bayesrate as br

TESTS = Path(__file__).parent
PACKAGE = Path(br.__file__).parent
MODULES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for path in sorted(PACKAGE.rglob("*.py"))
}
MOST_FILES = 20

# A module imports only from its own folder and from lines above its own.
LAYERS = [
    "errors threads",
    "arguments spec",
    "machine",
    "lazy",
    "passes",
    "files",
    "data",
    "priors classical quotes datasets",
    "terms families",
    "claims plan rating",
    "sampling results",
    "risk",
    "tariff",
    "checks",
    "comparison selection",
    "level",
    "output",
    "indication",
    "fit",
    "models",
    "market compare combine",
    "__init__",
    "cli",
    "__main__",
]
RANK = {name: rank for rank, layer in enumerate(LAYERS) for name in layer.split()}


def public(thing):
    return " ".join(sorted(name for name in dir(thing) if not name.startswith("_")))


def test_public_names():
    """Adding a name is a promise to keep it. Removing one breaks users' programs."""
    assert " ".join(br.__all__) == (
        "BayesrateError BayesrateWarning CellModel Centred Curve DataError Development Factor File Fit Fixed "
        "Frequency FrequencySeverity Interaction Linear LogNormal Market MarketFit Normal Offset Ordered Pooled "
        "Severity Smooth Spatial SpecError Tariff Trend Tweedie classical combine compare datasets design_quotes "
        "earn fit_many load read_quotes read_tariff read_two_way"
    )
    assert br.TweedieDistribution.dist
    assert sorted(br.classical.__all__) == ["boxcox", "buhlmann_straub", "minimum_bias", "sur", "traditional"]
    assert sorted(br.datasets.__all__) == ["load", "simulate_market", "simulate_portfolio"]
    assert public(br.Fit) == (
        "actual_vs_expected as_priors backtest base base_premium check credibility cross_validate diagnostics "
        "dislocation exceedance exposure_for_credibility forecast forms frequency idata indication justified_scale "
        "layer_factors left_out lift merges model notes parameters plot predict rates relativities report review "
        "save screen_interactions seed severity simulate tariff to_excel validate worth"
    )
    assert (
        public(br.Tariff)
        == "as_priors base_rate limit notes price rebalance round save select steps tables to_sql"
    )
    added = set(public(br.MarketFit).split()) - set(public(br.Fit).split())
    assert (
        " ".join(sorted(added))
        == "cheapest companies correlations new_company next_quotes price_range rank sisters steepness suspects"
    )


RELEASED = json.loads((TESTS / "released_calls.json").read_text(encoding="utf-8"))
"""The positional and the keyword arguments of every released call. Add to it at a release, and change nothing."""


@pytest.mark.parametrize("name", RELEASED)
def test_a_released_call_takes_what_it_took(name):
    owner, _, method = name.rpartition(".")
    called = EXPORTED[name] if name in EXPORTED else getattr((EXPORTED | RETURNED)[owner], method)
    arguments = [a for a in inspect.signature(called).parameters.values() if a.name != "self"]
    written = [str(argument.replace(annotation=argument.empty)) for argument in arguments]
    by_position = [text for text, a in zip(written, arguments, strict=True) if a.kind is not a.KEYWORD_ONLY]
    positional, keywords = (part.split(", ") if part else [] for part in RELEASED[name])
    assert by_position[: len(positional)] == positional
    assert set(keywords) <= set(written)
    assert all("=" in text for text in set(written) - {*positional, *keywords})


@cache
def nodes(module):
    return list(ast.walk(ast.parse(MODULES[module].read_text(encoding="utf-8"))))


def imports(module):
    """The modules of the package that one imports, inside functions and for types too."""
    found = set()
    for node in nodes(module):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{module} has a relative import"
            named = [f"{node.module}.{alias.name}" for alias in node.names]
            found |= {name if name in MODULES else node.module for name in named}
    return found & set(MODULES)


def top_level(module):
    return [*module.split("."), "__init__"][1]


def test_imports_follow_the_flow_of_data():
    against = [
        f"{module} imports {other}"
        for module in MODULES
        for other in imports(module)
        if top_level(other) != top_level(module) and RANK[top_level(other)] >= RANK[top_level(module)]
    ]
    assert against == []


def test_no_imports_go_in_a_circle():
    in_order = graphlib.TopologicalSorter({module: imports(module) for module in MODULES}).static_order()
    assert sorted(in_order) == sorted(MODULES)


def test_no_folder_is_a_drawer():
    sizes = {path.parent: len(list(path.parent.glob("*.py"))) for path in MODULES.values()}
    assert {folder: size for folder, size in sizes.items() if size > MOST_FILES} == {}


def test_the_tests_take_the_same_folders():
    folders = {path.parent.relative_to(TESTS) for path in TESTS.rglob("test_*.py")}
    assert {str(folder) for folder in folders if not (PACKAGE / folder).is_dir()} == {"invariants"}


def test_the_architecture_page_names_every_layer():
    page = (TESTS.parent / "docs" / "architecture.md").read_text(encoding="utf-8")
    names = [name for name in RANK if not name.startswith("__")]
    assert [name for name in names if f"{name}/" not in page and f"{name}.py" not in page] == []


def modules_with(is_wanted):
    return {module for module in MODULES if any(is_wanted(node) for node in nodes(module))}


def is_call(node, name):
    return isinstance(node, ast.Call) and ast.unparse(node.func).split(".")[-1] == name


def test_nothing_probes_an_object_for_what_it_is():
    """Ask a typed property instead."""

    def probes(node):
        return is_call(node, "hasattr") or (is_call(node, "getattr") and len(node.args) == 3)

    assert modules_with(probes) == set()


def test_only_the_result_asks_its_model():
    """The rest of the package asks the `Result`, so that `ModelOfResult` lists all that a model must answer."""

    def asks(node):
        is_private = isinstance(node, ast.Attribute) and node.attr.startswith("_")
        return is_private and ast.unparse(node.value).endswith(".model")

    assert modules_with(asks) == {"bayesrate.results.result"}


def test_one_mechanism_does_each_job():
    def is_op_base(node):
        return isinstance(node, ast.ClassDef) and "Op" in [ast.unparse(base) for base in node.bases]

    assert modules_with(is_op_base) == {"bayesrate.families.kernels"}
    assert modules_with(lambda node: is_call(node, "threadpool_limits")) == {"bayesrate.threads"}
    drawing = modules_with(lambda node: is_call(node, "sample_total"))
    assert {module for module in drawing if top_level(module) != "families"} == {"bayesrate.risk.simulation"}
