import signal
import threading

import numba
import pytest
from numba.core.codegen import JITCodeLibrary

import bayesrate as br
import bayesrate.machine.compiling
from bayesrate.lazy import heavy_import
from bayesrate.machine.interrupts import interrupts_held, interrupts_restored
from bayesrate.results import netcdf


@pytest.mark.parametrize("held", [interrupts_held, heavy_import])
def test_ctrl_c_waits_for_the_outermost_block(ctrl_c, held):
    done = []
    with pytest.raises(KeyboardInterrupt), held():
        with interrupts_held() as inner:
            ctrl_c()
            inner.let_through()
            ctrl_c()
        done.append("all")
    assert done == ["all"]
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_ctrl_c_is_not_lost_in_a_library_s_own_error(ctrl_c):
    with pytest.raises(KeyboardInterrupt), interrupts_restored():
        try:
            ctrl_c()
        except KeyboardInterrupt:
            raise RuntimeError("Query interrupted") from None
    with pytest.raises(RuntimeError), interrupts_restored():
        raise RuntimeError("Another fault")


def test_ctrl_c_inside_hdf5_leaves_the_old_file(boxcox_fit, ctrl_c, tmp_path, monkeypatch):
    path = tmp_path / "fit.nc"
    path.write_text("old")
    write = netcdf._Unfailing.write
    monkeypatch.setattr(netcdf._Unfailing, "write", lambda self, data: ctrl_c() or write(self, data))
    with pytest.raises(KeyboardInterrupt):
        boxcox_fit.save(path)
    assert (path.read_text(), list(tmp_path.iterdir())) == ("old", [path])


def test_ctrl_c_inside_llvm_is_not_swallowed_and_breaks_nothing(ctrl_c, monkeypatch):
    """LLVM asks this property from a callback, out of which no exception gets."""
    triple = numba.njit(lambda x: 3 * x)
    with monkeypatch.context() as pressing:
        pressing.setattr(
            JITCodeLibrary, "_object_caching_enabled", property(lambda self: ctrl_c() or True), False
        )
        pressing.setattr(JITCodeLibrary, "enable_object_caching", enable_caching)
        with pytest.raises(KeyboardInterrupt):
            triple(2.0)
    assert triple(2.0) == 6.0


def enable_caching(library):
    library._compiled_object = None
    library._compiled = False


def test_ctrl_c_while_sampling_returns_nothing_and_spoils_no_later_fit(
    boxcox_fit, compulsory, ctrl_c, monkeypatch
):
    from bayesrate.sampling import backend

    start = backend._start
    once = threading.Lock()

    def start_and_press(density, seed):
        if once.acquire(blocking=False):
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        return start(density, seed)

    monkeypatch.setattr(backend, "_start", start_and_press)
    with pytest.raises(KeyboardInterrupt):
        boxcox_fit.model.fit(compulsory, seed=1, progress=False)
    again = boxcox_fit.model.fit(compulsory, seed=1, progress=False)
    assert isinstance(again, br.Fit)
    assert again.parameters().equals(boxcox_fit.parameters())
