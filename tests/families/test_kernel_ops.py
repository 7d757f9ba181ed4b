"""A compiled graph must never be taken from the disk cache for code that has changed or moved."""

import importlib.util
import sys

import pytest

from bayesrate.families.kernels import cache_key

KERNEL = """
import numba

@numba.njit
def double(x):
    return 2 * x
"""
OP = """
from bayesrate.families.kernels import KernelOp
from {module} import double

class Double(KernelOp):
    kernel = double
    ranks = (1,)
"""


@pytest.fixture
def key_for(tmp_path_factory, monkeypatch):
    def load(name, source):
        path = tmp_path_factory.mktemp("modules") / f"{name}.py"
        path.write_text(source)
        spec = importlib.util.spec_from_file_location(name, path)
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, name, module)
        spec.loader.exec_module(module)
        return module

    def key(kernel=KERNEL, op=OP, kernel_module="a_kernel", op_module="an_op"):
        load(kernel_module, kernel)
        return cache_key(load(op_module, op.format(module=kernel_module)).Double())

    return key


def test_the_same_code_has_the_same_key(key_for):
    assert key_for() == key_for()


@pytest.mark.parametrize(
    "change",
    [
        {"kernel": KERNEL.replace("2 * x", "x + x")},
        {"kernel": KERNEL + "\ndef helper(): ...\n"},
        {"op": OP.replace("(1,)", "(2,)")},
        {"kernel_module": "moved"},
        {"op_module": "moved"},
    ],
    ids=["kernel", "kernel's file", "op", "kernel's module", "op's module"],
)
def test_the_key_changes_with_the_source_and_its_place(key_for, change):
    assert key_for(**change) != key_for()
