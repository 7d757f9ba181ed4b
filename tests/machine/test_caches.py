"""Small functions stand in for the samplers, which take long to compile. Every cache here is the test's own."""

import importlib.util
import os
import re
import stat
import sys
from pathlib import Path

import pytest

import bayesrate as br
from bayesrate.machine import folders

KERNEL = """
from bayesrate.machine.compiling import cached_jit

@cached_jit()
def triple(x):
    return 3 * x
"""
DAMAGE = {
    "empty": lambda contents: b"",
    "cut short": lambda contents: contents[: len(contents) // 2],
    "garbage": lambda contents: bytes(reversed(contents)),
    "zeros inside": lambda contents: (
        contents[:200] + bytes(len(contents) // 4) + contents[200 + len(contents) // 4 :]
    ),
}


@pytest.fixture
def fresh_kernel(tmp_path, monkeypatch):
    """A function that gives the kernel as a new process would find it."""
    monkeypatch.setattr("numba.core.config.CACHE_DIR", "")
    (tmp_path / "small_kernel.py").write_text(KERNEL)

    def load():
        spec = importlib.util.spec_from_file_location("small_kernel", tmp_path / "small_kernel.py")
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, spec.name, module)
        spec.loader.exec_module(module)
        return module.triple

    return load


@pytest.fixture
def temporary(tmp_path, monkeypatch):
    """The system's temporary folder."""
    folder = tmp_path / "temporary"
    folder.mkdir(exist_ok=True)
    monkeypatch.setattr("tempfile.tempdir", str(folder))
    folders.private_folder.cache_clear()
    yield folder
    folders.private_folder.cache_clear()


@pytest.fixture
def no_home(tmp_path):
    """Nothing can be written below a file, even by root."""
    (tmp_path / "file").touch()
    return str(tmp_path / "file/home")


def is_read_from_disk(kernel):
    assert kernel(2.0) == 6.0
    return bool(kernel.stats.cache_hits)


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_file_is_compiled_again_and_repaired(fresh_kernel, tmp_path, damage, suffix):
    assert not is_read_from_disk(fresh_kernel())
    (path,) = tmp_path.rglob(f"*.{suffix}")
    path.write_bytes(DAMAGE[damage](path.read_bytes()))
    assert not is_read_from_disk(fresh_kernel())
    assert is_read_from_disk(fresh_kernel())


def test_a_full_cache_never_points_to_older_code(fresh_kernel, tmp_path, disk_full_at):
    """There is room for the index, and not for the code that it names."""
    assert fresh_kernel()(2.0) == 6.0
    (tmp_path / "small_kernel.py").write_text(KERNEL.replace("3 * x", "30 * x"))
    kernel = fresh_kernel()
    with disk_full_at(4000):
        assert kernel(2.0) == 60.0
    assert fresh_kernel()(2.0) == 60.0


def test_a_kernel_with_nowhere_else_is_kept_in_the_private_folder(
    fresh_kernel, tmp_path, temporary, no_home, monkeypatch
):
    (tmp_path / "__pycache__").touch()
    monkeypatch.setenv("HOME", no_home)
    monkeypatch.delenv("XDG_CACHE_HOME", raising=False)
    assert not is_read_from_disk(fresh_kernel())
    assert is_read_from_disk(fresh_kernel())
    assert len(list(temporary.glob("bayesrate-*/numba/*/*.nbc"))) == 1


@pytest.mark.parametrize("found", ["nothing", "an open folder", "a link"])
def test_the_private_folder_is_one_that_no_other_user_can_fill(temporary, tmp_path, found):
    usual = temporary / f"bayesrate-{os.getuid()}"
    if found == "an open folder":
        usual.mkdir()
        usual.chmod(0o777)
    if found == "a link":
        usual.symlink_to(tmp_path)
    folder = folders.private_folder()
    assert (folder == usual) == (found == "nothing")
    assert (folder.parent, stat.S_IMODE(folder.lstat().st_mode)) == (temporary, 0o700)


def test_a_container_with_no_temporary_folder_has_its_shared_memory(temporary, tmp_path, monkeypatch):
    def find_none():
        raise FileNotFoundError("No usable temporary directory found")

    monkeypatch.setattr(folders, "_SHARED_MEMORY", tmp_path)
    with monkeypatch.context() as read_only:
        read_only.setattr("tempfile.gettempdir", find_none)
        assert folders.private_folder().parent == tmp_path


@pytest.mark.parametrize(
    ("flags", "is_moved"),
    [
        ("floatX=float64", True),
        ("base_compiledir=~/mine,floatX=float64", True),
        ("base_compiledir=mine", False),
    ],
)
def test_pytensor_is_moved_only_from_a_folder_that_it_cannot_use(
    temporary, no_home, tmp_path, monkeypatch, flags, is_moved
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delitem(sys.modules, "pytensor", raising=False)
    monkeypatch.setenv("HOME", no_home)
    monkeypatch.setenv("PYTENSOR_FLAGS", flags)
    folders.place_pytensor_cache()
    moved = {"floatX=float64", f"base_compiledir={folders.private_folder()}/pytensor"}
    assert set(os.environ["PYTENSOR_FLAGS"].split(",")) == (moved if is_moved else {flags})


def test_pytensor_compiles_with_no_home_and_then_with_no_room(python, no_home, tmp_path):
    code = """
import resource, bayesrate, bayesrate.sampling.backend, pytensor, pytensor.tensor as pt
x = pt.dscalar()
triple = pytensor.function([x], 3 * x, mode="NUMBA")(2.0)
resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))
print(triple, pytensor.function([x], x**2, mode="NUMBA")(2.0))
"""
    assert python(code, HOME=no_home) == "6.0 4.0"
    assert list(tmp_path.glob("temporary/bayesrate-*/pytensor/numba/*.nbc"))


def test_every_cache_is_made_by_the_module_that_guards_them():
    package = Path(br.__file__).parent
    making = re.compile(r"""cache["']?\s*[=:]\s*True""")
    assert [path.name for path in package.rglob("*.py") if making.search(path.read_text("utf-8"))] == [
        "compiling.py"
    ]
