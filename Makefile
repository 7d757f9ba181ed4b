# Every target sets up what it needs in .venv. To choose the Python that makes it: make demo PYTHON=python3.13

BIN := .venv/bin
WORKERS ?= 2
ONE_THREAD := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1 VECLIB_MAXIMUM_THREADS=1
PYTEST := $(ONE_THREAD) $(BIN)/python -m pytest -n $(WORKERS) --dist worksteal

EXTRAS_core :=
EXTRAS_test := [test]
EXTRAS_dev := [dev]
EXTRAS_all := [dev,spark,dask]

.PHONY: help demo test test-slow lint benchmark install
.NOTPARALLEL:

help:
	@echo "make demo       fit the Massachusetts Box-Cox model, print its relativities and write its report"
	@echo "make test       run the tests, but for the slow ones (ARGS='-k name' goes to pytest)"
	@echo "make test-slow  run the slow tests"
	@echo "make lint       check the style and the types"
	@echo "make benchmark  measure the speed"
	@echo "make install    install everything, Spark and Dask included"

demo: .venv/.installed-core
	$(BIN)/bayesrate fit models/massachusetts_boxcox.toml

test: .venv/.installed-test
	$(PYTEST) -m "not slow" $(ARGS)

test-slow: .venv/.installed-dev
	$(PYTEST) -m slow $(ARGS)

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

benchmark: .venv/.installed-dev
	$(BIN)/python tests/benchmarks/run.py $(ARGS)

install: .venv/.installed-all

.venv/.installed-%: pyproject.toml constraints.txt
	@PYTHON="$(PYTHON)" sh tools/install.sh ".$(EXTRAS_$*)"
	@touch $@
