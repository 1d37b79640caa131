from tests.dashboard.walk import check, walk


def test_a_short_random_walk_ends_with_one_model_and_no_error(tab, server):
    """`python -m benchmarks.page walks` takes the long ones."""
    used = walk(tab, seed=0, steps=36)
    check(tab)
    assert "Traceback" not in server.output and len(used) > 18
