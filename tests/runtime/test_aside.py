import threading

import pytest

from jaxqror.errors import InputError, JaxqrorWarning, warn
from jaxqror.runtime import progress
from jaxqror.runtime.aside import aside


def test_work_runs_on_another_thread_and_warns_on_this_one():
    def work():
        warn("said aside")
        return threading.current_thread()

    with pytest.warns(JaxqrorWarning, match="said aside") as caught, aside() as start:
        done = start(work)
        assert done.result() is not threading.current_thread() and not caught


def test_an_error_in_the_work_is_raised_though_nobody_asks_for_its_result():
    def work():
        raise InputError("no good")

    with pytest.raises(InputError, match="no good"), aside() as start:
        start(work)


def test_an_interrupt_ends_the_work_at_its_next_step_and_no_bar_is_shown(capsys):
    began, steps, most = threading.Event(), [], 10**4

    def work():
        with progress.task("aside", True):
            for step in progress.steps(range(most)):
                steps.append(step)
                began.set()
                threading.Event().wait(0.001)

    with pytest.raises(KeyboardInterrupt), aside() as start:
        start(work)
        waiting = start(work)
        began.wait()
        raise KeyboardInterrupt
    assert 0 < len(steps) < most and waiting.cancelled() and not capsys.readouterr().err
