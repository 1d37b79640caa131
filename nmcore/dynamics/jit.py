"""How the inner loops are compiled and cached."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

# Numba notices a change only in a function's own file, yet these loops are built into each other across files.
# So each is cached under a name that changes with any of them.
_SOURCES = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
EDITION = hashlib.sha256(_SOURCES + numba.__version__.encode()).hexdigest()[:10]


def compiler(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    def decorate(function: Callable[..., Any]) -> Any:
        function.__qualname__ += f"_{EDITION}"
        return numba.njit(cache=True, nogil=True, error_model="numpy", **options)(function)

    return decorate


compiled = compiler()
# For loops that allocate nothing. Counting references to their many arrays would take much of their time.
compiled_lean = compiler(_nrt=False)
