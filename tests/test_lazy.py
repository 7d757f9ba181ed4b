import gc

import pytest

from bayesrate.lazy import heavy_import


def test_the_collector_runs_again_after_a_failed_import():
    with pytest.raises(ImportError), heavy_import():
        assert not gc.isenabled()
        raise ImportError
    assert gc.isenabled()


def test_a_collector_that_the_user_stopped_stays_stopped():
    gc.disable()
    try:
        with heavy_import():
            pass
        assert not gc.isenabled()
    finally:
        gc.enable()
