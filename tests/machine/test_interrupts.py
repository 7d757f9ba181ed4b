import signal
import threading
from functools import partial

import pytest
from numba.core.registry import cpu_target

from bayesrate.lazy import heavy_import
from bayesrate.machine.compiling import c_function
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
    """LLVM calls this hook through ctypes, out of which no exception gets."""
    compile_triple = partial(c_function("double(double)", cache=False), lambda x: 3 * x)
    engine = cpu_target.target_context.codegen()._engine._ee
    notify = engine._object_cache_notify
    with monkeypatch.context() as pressing:
        pressing.setattr(engine, "_object_cache_notify", lambda *given: ctrl_c() or notify(*given))
        with pytest.raises(KeyboardInterrupt):
            compile_triple()
    assert compile_triple().ctypes(2.0) == 6.0


@pytest.mark.parametrize("sampler", ["Metropolis", "NUTS"])
def test_ctrl_c_while_sampling_returns_nothing_and_spoils_no_later_fit(
    sampler, boxcox_fit, compulsory, ctrl_c, monkeypatch
):
    from bayesrate.sampling import backend
    from bayesrate.sampling.metropolis import independent

    owner, name = independent._Source, "_points"
    if sampler == "NUTS":
        owner, name = backend, "_start"
        monkeypatch.setattr(independent, "run", lambda *_, **__: None)
        boxcox_fit = boxcox_fit.model.fit(compulsory, seed=1, progress=False)
    work = vars(owner)[name]
    once = threading.Lock()

    def press_and_work(*arguments):
        if once.acquire(blocking=False):
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        return work(*arguments)

    monkeypatch.setattr(owner, name, press_and_work)
    with pytest.raises(KeyboardInterrupt):
        boxcox_fit.model.fit(compulsory, seed=1, progress=False)
    again = boxcox_fit.model.fit(compulsory, seed=1, progress=False)
    assert again.parameters().equals(boxcox_fit.parameters())
