"""How the inner loops are compiled and cached."""

import hashlib
import logging
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba

_warn_once = cache(logging.getLogger("nmcore").warning)


@cache
def edition(folder: Path) -> str:
    """Numba notices a change only in a function's own file, yet an engine's loops are built into each other.

    So each is cached under a name that changes with any file of its folder that holds loops.
    """
    sources = (path.read_bytes() for path in sorted(folder.glob("*.py")))
    loops = b"".join(source for source in sources if b"@compiled" in source)
    return hashlib.sha256(loops + numba.__version__.encode()).hexdigest()[:10]


def compiler(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    def decorate(function: Callable[..., Any]) -> Any:
        function.__qualname__ += f"_{edition(Path(function.__code__.co_filename).parent)}"
        loop = numba.njit(nogil=True, error_model="numpy", **options)(function)
        try:
            loop.enable_caching()
        except RuntimeError:
            _warn_once("Note: no folder can keep the compiled loops, so each run compiles them. Set NUMBA_CACHE_DIR.")
        return loop

    return decorate


compiled = compiler()
# For loops that allocate nothing. Counting references to their many arrays would take much of their time.
compiled_lean = compiler(_nrt=False)
# For the parts of such a loop. They are built into it, and compile sooner since Python cannot call them.
compiled_part = numba.njit(
    error_model="numpy",
    fastmath={"contract", "nsz"},
    _nrt=False,
    forceinline=True,
    no_cpython_wrapper=True,
    no_cfunc_wrapper=True,
)
