#!/bin/sh
# Install the project into .venv at the versions in constraints.txt: sh tools/install.sh ".[test]"
# An existing .venv is added to, and never removed.
set -eu
cd "$(dirname "$0")/.."
project=${1:-.}

fail() {
    echo "$*" >&2
    exit 1
}

# Found by running it: pyenv puts a python3.12 on the path whether or not that version is selected.
is_recent() {
    "$1" -c 'import sys; sys.exit(sys.version_info < (3, 12))' >/dev/null 2>&1
}

# Oldest first, since the pinned versions are surest to have wheels for it.
find_python() {
    for version in 3.12 3.13 3.14 3; do
        for python in "python$version" "${PYENV_ROOT:-${HOME:-}/.pyenv}/versions/$version".*/bin/python; do
            if is_recent "$python"; then
                echo "$python"
                return
            fi
        done
    done
    is_recent python && echo python
}

if [ -e .venv/pyvenv.cfg ]; then
    is_recent .venv/bin/python || fail ".venv has no working Python of 3.12 or newer. Remove .venv and try again."
    python=.venv/bin/python
elif [ -n "${PYTHON:-}" ]; then
    is_recent "$PYTHON" || fail "PYTHON=$PYTHON is not a Python of 3.12 or newer."
    python=$PYTHON
else
    python=$(find_python) || fail "bayesrate needs Python 3.12 or newer, and neither the PATH nor pyenv has one.
Install one, or name it: make demo PYTHON=/path/to/python3.12"
fi

if [ ! -e .venv/pyvenv.cfg ]; then
    echo "Making .venv with $python"
    "$python" -m venv --without-pip .venv
fi

if [ ! -x .venv/bin/uv ]; then
    .venv/bin/python -m pip --version >/dev/null 2>&1 || .venv/bin/python -m ensurepip >/dev/null ||
        fail "This Python cannot set up pip. On Debian and Ubuntu, install python3-venv and try again."
    .venv/bin/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt uv
fi

echo "Installing $project into .venv"
# Without bytecode, PyMC takes more than twice as long to import.
.venv/bin/uv pip install --quiet --python .venv/bin/python --compile-bytecode \
    --constraint constraints.txt --editable "$project" || {
    echo "uv failed. Trying pip, which reads your pip settings, such as a mirror." >&2
    .venv/bin/python -m pip install --quiet --constraint constraints.txt --editable "$project"
}
