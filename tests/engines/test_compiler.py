"""The cache of machine code: it is used when it is sound, and never when it is stale or damaged."""

import importlib.util

import numba
import pytest

from nmcore.engines.jit import compiler

LOOP = """
from nmcore.engines.jit.compiler import compiled, part
from runpy import run_path
STEP = run_path(__file__.replace("loop.py", "constants.py"))["STEP"]

@part
def stepped(x):
    return x + STEP

@compiled("a test")
def loop(x):
    return stepped(x)
"""


@pytest.fixture
def start(tmp_path, monkeypatch, caplog):
    """Imports the loop afresh, as a new process would. Gives its result for 1, and whether it announced compiling."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "loop.py").write_text(LOOP)

    def run(step=1):
        (tmp_path / "constants.py").write_text(f"STEP = {step}")
        compiler._sources.cache_clear()
        caplog.clear()
        spec = importlib.util.spec_from_file_location("loop", tmp_path / "loop.py")
        spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
        monkeypatch.setitem(importlib.sys.modules, "loop", module)
        return module.loop(1), "Compiling a test" in caplog.text

    return run


def test_a_loop_is_compiled_once_and_again_after_an_edit_of_another_file(start):
    assert [start(), start(), start(step=5), start()] == [(2, True), (2, False), (6, True), (2, False)]


@pytest.mark.parametrize(
    "damage", [lambda _: b"", lambda code: code[:-99], lambda code: code[:99] + bytes(len(code) - 99)]
)
def test_a_damaged_file_is_compiled_anew(start, tmp_path, damage):
    start()
    (path,) = (tmp_path / "cache").iterdir()
    path.write_bytes(damage(path.read_bytes()))
    assert [start(), start()] == [(2, True), (2, False)]


def test_another_processor_gets_its_own_code(start, monkeypatch):
    start()
    monkeypatch.setattr(numba.core.codegen.CPUCodegen, "magic_tuple", lambda _: ("x86_64", "another", ""))
    assert start() == (2, True)


def test_loops_run_where_nothing_can_be_cached(start, tmp_path, caplog):
    (tmp_path / "cache").write_text("a file, where the folder should be")
    assert start() == (2, True) and "Set NUMBA_CACHE_DIR" in caplog.text
