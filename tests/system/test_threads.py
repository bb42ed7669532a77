import threading

import pytest
import threadpoolctl

from ecgjax.system import threads


def blas_threads():
    return [x["num_threads"] for x in threadpoolctl.threadpool_info() if x["user_api"] == "blas"]


def test_items_are_made_in_another_thread_and_no_further_ahead_than_asked():
    makers = []
    items = threads.ahead((makers.append(threading.get_ident()) or n for n in range(99)), depth=3)
    assert [next(items), next(items)] == [0, 1]
    items.close()
    assert len(makers) == 2 + 3
    assert threading.get_ident() not in makers


def test_an_error_reaches_the_caller_after_the_items_before_it():
    items = threads.ahead(1 // n for n in (1, 0))
    assert next(items) == 1
    with pytest.raises(ZeroDivisionError):
        next(items)


def test_callers_that_overlap_leave_blas_as_they_found_it():
    with threadpoolctl.threadpool_limits(2, "blas"):
        before = blas_threads()
        first, second = threads.serial_blas(), threads.serial_blas()
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        assert 1 in blas_threads()
        second.__exit__(None, None, None)
        assert blas_threads() == before
