"""Time bayesrate beside its peers, each case in a fresh process, and print the tables of docs/benchmarks.md.

    BAYESRATE_DATA=folder python tests/benchmarks/run.py [case ...]

Run it on a quiet machine. It compiles into an empty folder, so the first Poisson fit is cold and the rest warm.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

PEERS = ["glum", "pymc by hand", "bambi"]
OTHERS = [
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
    "smooth density",
    "postcode pooled",
    "postcode spatial",
    "market",
    "30,000 levels",
]
ROBUST = ["poisson", "gamma", "frequency-severity", "tweedie"]
REPORTED = ["poisson", "frequency-severity", "frequency-severity, capped", "tweedie"]


def run(*case, environment=None):
    command = [sys.executable, str(Path(__file__).with_name("cases.py")), *case]
    done = subprocess.run(
        command, env=os.environ | (environment or {}), stdout=subprocess.PIPE, text=True, check=True
    )
    result = json.loads(done.stdout.splitlines()[-1])
    print(*case, {key: round(value, 3) for key, value in result.items()}, file=sys.stderr, flush=True)
    return result


def warm(*case):
    """A run in which nothing is compiled: if the first one compiled, the next."""
    cache = Path.home() / ".pytensor" / "numba"
    before = len(list(cache.glob("*")))
    result = run(*case)
    return result if len(list(cache.glob("*"))) == before else run(*case)


def row(*cells):
    print("| " + " | ".join(cells) + " |")


def main(chosen):
    if "BAYESRATE_DATA" not in os.environ:
        sys.exit("Set BAYESRATE_DATA to the folder of public data sets (docs/development.md).")
    with tempfile.TemporaryDirectory() as empty:
        cold = run(
            "poisson", environment={"NUMBA_CACHE_DIR": empty, "PYTENSOR_FLAGS": f"base_compiledir={empty}"}
        )
    poisson, peers = warm("poisson"), {name: run(name) for name in PEERS if name in chosen or name == "glum"}
    others = {name: warm(name) for name in OTHERS if name in chosen}
    glum, speed = peers["glum"], poisson["ess"] / poisson["fit"]

    row(
        "Poisson, 8 factors", "fit, s", "times glum", "least ESS a second", "bayesrate's over this", "peak GB"
    )
    row(*["---"] * 6)
    again = {"fit": poisson["again"], "memory": poisson["memory"]}
    for name, found in (
        peers | {"bayesrate": poisson, "bayesrate, cold": cold, "bayesrate, second fit": again}
    ).items():
        rate = found["ess"] / found["fit"] if "ess" in found else None
        rates = (f"{rate:,.1f}", f"{speed / rate:,.0f}") if rate else ("", "")
        row(
            name, f"{found['fit']:.1f}", f"{found['fit'] / glum['fit']:.1f}", *rates, f"{found['memory']:.2f}"
        )
    print(
        f"\nImports before the clock starts: glum {glum['import']:.1f} s, bayesrate {poisson['import']:.1f} s."
    )
    print(f"A second glum fit in the same process takes {glum['again']:.1f} s.\n")

    row(
        "model",
        "fit, s",
        "times Poisson",
        "least ESS",
        "largest R-hat",
        "divergences",
        "predict, s",
        "peak GB",
    )
    row(*["---"] * 8)
    for name, found in ({"poisson": poisson} | others).items():
        times = f"{found['fit']:.1f}", f"{found['fit'] / poisson['fit']:.1f}"
        health = f"{found['ess']:,.0f}", f"{found['rhat']:.3f}", str(found["divergences"])
        row(name, *times, *health, f"{found['predict']:.1f}", f"{found['memory']:.2f}")
    if "robustness" in chosen:
        robustness()
    if "check and report" in chosen:
        reporting()


def robustness():
    print()
    row("model", "robust=False, s", "default, s", "ratio")
    row(*["---"] * 4)
    for name in ROBUST:
        found = run("robustness", name)
        ratio = found["robust"] / found["trusting"]
        row(name, f"{found['trusting']:.1f}", f"{found['robust']:.1f}", f"{ratio:.2f}")


def reporting():
    print()
    row("model", "fit, s", "check, times the fit", "report, times the fit", "peak GB")
    row(*["---"] * 5)
    for name in REPORTED:
        found = warm("check and report", name)
        ratios = (f"{found[step] / found['fit']:.1f}" for step in ("check", "report"))
        row(name, f"{found['fit']:.1f}", *ratios, f"{found['memory']:.2f}")


if __name__ == "__main__":
    main(sys.argv[1:] or [*PEERS, *OTHERS, "robustness", "check and report"])
