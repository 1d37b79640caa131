from functools import partial

import pytest

from dashboard.shell.runner import Runner, Task
from dashboard.shell.state import State, drawn_only, follow, held, listen


class Shown(State):
    number = held(1)
    other = held(0)


def test_what_a_view_draws_is_not_taken_for_the_users_doing_and_a_failing_view_spares_the_rest(loop, caplog):
    state, widget, heard, seen = Shown(loop.session), Shown(loop.session), [], []
    listen(widget, heard.append, "other")
    follow(lambda: setattr(widget, "other", 1 / state.number))
    follow(lambda: seen.append(state.number))
    state.number = 0
    loop.until(lambda: seen == [1, 0])
    assert "ZeroDivisionError" in caplog.text
    state.number = 2
    loop.until(lambda: widget.other == 0.5)
    widget.other = 7
    assert heard == [7]


def test_a_view_is_drawn_once_for_a_burst_of_changes_to_what_it_read_and_not_while_hidden(loop):
    state, gate, seen = Shown(loop.session), Shown(loop.session), []
    with drawn_only(lambda: gate.number):
        follow(lambda: seen.append(state.number))
    for part, name, values in (
        (state, "number", (2, 3)),
        (state, "other", (1,)),
        (gate, "number", (0,)),
        (state, "number", (4,)),
    ):
        for value in values:
            setattr(part, name, value)
        loop.until(lambda: not loop.session.redraws)
    assert seen == [1, 3]
    gate.number = 1
    loop.until(lambda: seen == [1, 3, 4])


def reciprocals(numbers, job):
    return (1 / number for number in numbers)


@pytest.mark.parametrize(("divisor", "state"), [(1, "done"), (0, "failed")])
def test_a_run_keeps_its_results_and_says_how_it_ended(loop, divisor, state):
    runner, results = Runner(loop.session), []
    runner.launch(Task(), partial(reciprocals, (2, divisor)), results.append, lambda: results.append("end"))
    loop.until(lambda: not runner.running)
    assert (runner.run.state, results[0], results[-1]) == (state, 0.5, "end")
    assert ("ZeroDivisionError" in runner.run.problem) == (state == "failed")
