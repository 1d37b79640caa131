"""The examples in the docstrings of the public names, run as a user would type them."""

import doctest

import pytest

import nmcore


def examples(name):
    """The doctests of a public name and, for a class, of its methods."""
    finder = doctest.DocTestFinder()
    return [test for test in finder.find(getattr(nmcore, name), name, False, {"nm": nmcore}) if test.examples]


@pytest.mark.parametrize("name", nmcore.__all__)
def test_the_examples_run_as_written(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runner, report = doctest.DocTestRunner(False, False, doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE), []
    assert examples(name), "Give it a short example."
    for test in examples(name):
        runner.run(test, out=report.append)
    assert not runner.failures, "".join(report)
