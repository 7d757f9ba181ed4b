"""The public names, and the direction of imports."""

import ast
from pathlib import Path

import bayesrate as br

PACKAGE = Path(br.__file__).parent
LAYERS = [
    "errors lazy threads",
    "arguments spec",
    "files",
    "data",
    "priors classical quotes datasets",
    "terms families",
    "plan",
    "sampling results",
    "risk",
    "tariff",
    "checks",
    "comparison",
    "output",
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
        "BayesrateError BayesrateWarning CellModel Centred Curve DataError Factor File Fit Fixed Frequency "
        "FrequencySeverity Interaction Linear LogNormal Market MarketFit Normal Ordered Pooled Severity Smooth "
        "Spatial SpecError Tweedie classical combine compare datasets design_quotes fit_many load read_quotes "
        "read_two_way"
    )
    assert br.TweedieDistribution.dist
    assert sorted(br.classical.__all__) == ["boxcox", "buhlmann_straub", "minimum_bias", "sur", "traditional"]
    assert sorted(br.datasets.__all__) == ["load", "simulate_market", "simulate_portfolio"]
    assert public(br.Fit) == (
        "actual_vs_expected as_priors base base_premium check credibility cross_validate diagnostics dislocation "
        "exceedance exposure_for_credibility forecast forms frequency idata justified_scale layer_factors left_out "
        "lift model notes parameters plot predict rates relativities report save screen_interactions seed severity "
        "simulate to_excel validate"
    )
    added = set(public(br.MarketFit).split()) - set(public(br.Fit).split())
    assert (
        " ".join(sorted(added))
        == "cheapest companies correlations new_company next_quotes price_range rank suspects"
    )


def imports(path):
    """The top-level modules of the package that a file imports."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.module == "bayesrate":
            yield from (alias.name if alias.name in RANK else "__init__" for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module.startswith("bayesrate."):
            yield node.module.split(".")[1]
        elif isinstance(node, ast.Import) and any(alias.name == "bayesrate" for alias in node.names):
            yield "__init__"


def test_imports_follow_the_flow_of_data():
    against = []
    for path in PACKAGE.rglob("*.py"):
        own = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        against += [f"{path.name} imports {n}" for n in set(imports(path)) - {own} if RANK[n] >= RANK[own]]
    assert against == []
