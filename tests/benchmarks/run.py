"""Time bayesrate beside its peers, each case in a fresh process, and print the tables of docs/benchmarks.md.

    BAYESRATE_DATA=folder python tests/benchmarks/run.py [table or case ...]

Run it on a quiet machine. The tables are named in `TABLES`, and the cases in `OTHERS`.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

RIVALS = {"factors": "glum", "smooths": "superglm"}
SAMPLERS = ["pymc by hand", "bambi"]
OTHERS = [
    "poisson",
    "pooled",
    "linear negative binomial",
    "quadratic negative binomial",
    "gamma",
    "tweedie",
    "frequency-severity",
    "frequency-severity, capped",
    "poisson, offset",
    "tweedie, offset",
    "ten times the rows",
    "postcode pooled",
    "postcode spatial",
    "market",
    "smooth poisson",
    "smooth linear negative binomial",
    "smooth quadratic negative binomial",
    "smooth tweedie",
    "smooth frequency-severity",
    "30,000 levels",
]
ROBUST = ["poisson", "gamma", "frequency-severity", "tweedie"]
REPORTED = [
    "poisson",
    "frequency-severity, capped",
    "smooth poisson",
    "smooth frequency-severity",
    "smooth tweedie",
]
SIZES = ["a tenth of the cells", "smooth poisson", "ten times the cells"]


def run(*case, environment=None):
    command = [sys.executable, str(Path(__file__).with_name("cases.py")), *case]
    done = subprocess.run(
        command, env=os.environ | (environment or {}), stdout=subprocess.PIPE, text=True, check=True
    )
    result = json.loads(done.stdout.splitlines()[-1])
    print(*case, result, file=sys.stderr, flush=True)
    return result


def warm(*case):
    """A run in which nothing is compiled: if the first one compiled, the next."""
    cache = Path.home() / ".pytensor" / "numba"
    before = len(list(cache.glob("*")))
    result = run(*case)
    return result if len(list(cache.glob("*"))) == before else run(*case)


def head(*names):
    print()
    row(*names)
    row(*["---"] * len(names))


def row(*cells):
    print("| " + " | ".join(cells) + " |", flush=True)


def rivals():
    """The headline is the worst ratio."""
    head("", "bayesrate, s", "peer", "its time, s", "ratio")
    ratios = {}
    for model, peer in RIVALS.items():
        found = run("beside", model)
        steps = {"fit": "fit", "predict": "predict"} | ({"report": "fit"} if "report" in found else {})
        for step, of_peer in steps.items():
            ours, theirs = found[step], found[f"their {of_peer}"]
            name = f"{model}: {step}"
            ratios[name] = ours / theirs
            row(name, f"{ours:.2f}", f"{peer}'s {of_peer}", f"{theirs:.2f}", f"{ratios[name]:.2f}")
    worst = max(ratios, key=ratios.get)
    print(f"\nThe worst ratio is {ratios[worst]:.1f}, for {worst}.")


def first_calls():
    """It compiles into an empty folder for the cold one."""
    with tempfile.TemporaryDirectory() as empty:
        cold = run(
            "poisson", environment={"NUMBA_CACHE_DIR": empty, "PYTENSOR_FLAGS": f"base_compiledir={empty}"}
        )
    found = {"glum": run("glum"), "bayesrate": warm("poisson"), "bayesrate, cold": cold}
    head("Poisson, 8 factors", "import, s", "first fit, s", "times glum")
    for name, own in found.items():
        row(
            name,
            f"{own['import']:.1f}",
            f"{own['first']:.1f}",
            f"{own['first'] / found['glum']['first']:.1f}",
        )


def samplers():
    ours = warm("poisson")
    speed = ours["ess"] / ours["first"]
    head("Poisson, 8 factors", "first fit, s", "least ESS a second", "bayesrate's over this")
    for name, found in ({name: run(name) for name in SAMPLERS} | {"bayesrate": ours}).items():
        rate = found["ess"] / found["first"]
        row(name, f"{found['first']:.1f}", f"{rate:,.1f}", f"{speed / rate:,.0f}")


def others(names=OTHERS):
    found = {name: warm(name) for name in dict.fromkeys(["poisson", "smooth poisson", *names])}
    head(
        "model",
        "fit, s",
        "times Poisson",
        "times smooth Poisson",
        "sampler",
        "least ESS",
        "largest R-hat",
        "predict, s",
        "peak GB",
    )
    for name in names:
        own = found[name]
        ratios = [f"{own['fit'] / found[usual]['fit']:.1f}" for usual in ("poisson", "smooth poisson")]
        health = own["sampler"], f"{own['ess']:,.0f}", f"{own['rhat']:.3f}"
        row(name, f"{own['fit']:.2f}", *ratios, *health, f"{own['predict']:.2f}", f"{own['memory']:.2f}")


def sizes():
    head("cells", "fit, s", "predict, s", "peak GB", "each over the row above")
    before = None
    for name in SIZES:
        found = warm(name)
        figures = [found[key] for key in ("fit", "predict", "memory")]
        growth = (
            "" if before is None else ", ".join(f"{a / b:.1f}" for a, b in zip(figures, before, strict=True))
        )
        row(f"{found['cells']:,}", *(f"{figure:.2f}" for figure in figures), growth)
        before = figures


def robustness():
    head("model", "robust=False, s", "default, s", "ratio")
    for name in ROBUST:
        found = run("robustness", name)
        ratio = found["robust"] / found["trusting"]
        row(name, f"{found['trusting']:.2f}", f"{found['robust']:.2f}", f"{ratio:.2f}")


def reporting():
    steps = ["forecast", "check", "validate", "report"]
    head("model", *(f"{step}, s" for step in steps), "peak GB")
    for name in REPORTED:
        found = warm("reporting", name)
        row(name, *(f"{found[step]:.1f}" for step in steps), f"{found['memory']:.2f}")


TABLES = {
    table.__name__: table for table in (rivals, first_calls, samplers, others, sizes, robustness, reporting)
}

if __name__ == "__main__":
    if "BAYESRATE_DATA" not in os.environ:
        sys.exit("Set BAYESRATE_DATA to the folder of public data sets (docs/development.md).")
    chosen = sys.argv[1:] or list(TABLES)
    if unknown := set(chosen) - {*TABLES, *OTHERS}:
        sys.exit(f"Unknown: {sorted(unknown)}. Choose from {[*TABLES, *OTHERS]}.")
    for table in [TABLES[name] for name in chosen if name in TABLES]:
        table()
    if cases := [name for name in chosen if name in OTHERS]:
        others(cases)
