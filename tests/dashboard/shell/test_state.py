import param
import pytest

from dashboard.shell.runner import Runner, Task
from dashboard.shell.state import State, follow, held, listen


def test_what_a_view_draws_is_not_taken_for_the_users_doing(loop):
    class Shown(State):
        number = held(1)

    class Widget(param.Parameterized):
        value = held(0)

    state, widget, heard = Shown(loop.post), Widget(), []
    listen(widget, heard.append)
    follow(state, ["number"], lambda: setattr(widget, "value", 1 / state.number))
    state.number = 0
    with pytest.raises(ZeroDivisionError):
        loop.until(lambda: False)
    state.number = 2
    loop.until(lambda: widget.value == 0.5)
    widget.value = 7
    assert heard == [7]


@pytest.mark.parametrize(("divisor", "state"), [(1, "done"), (0, "failed")])
def test_a_run_keeps_what_it_found_and_says_how_it_ended(loop, divisor, state):
    runner, found = Runner(loop.post), []
    work = (1 / number for number in (2, divisor))
    runner.launch(Task(), lambda _: work, receive=found.append, then=lambda: found.append("end"), compiled=False)
    loop.until(lambda: not runner.running)
    assert (runner.run.state, found[0], found[-1]) == (state, 0.5, "end")
    assert ("ZeroDivisionError" in runner.run.problem) == (state == "failed")
