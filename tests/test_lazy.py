import gc

import pytest

from bayesrate.lazy import garbage_collector_paused


def test_the_collector_runs_again_after_a_failed_import():
    with pytest.raises(ImportError), garbage_collector_paused():
        assert not gc.isenabled()
        raise ImportError
    assert gc.isenabled()


def test_a_collector_that_the_user_stopped_stays_stopped():
    gc.disable()
    try:
        with garbage_collector_paused():
            pass
        assert not gc.isenabled()
    finally:
        gc.enable()
