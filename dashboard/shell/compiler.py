"""The compilation of the inner loops, which all tabs share."""

import os
import subprocess
import sys
import threading
from functools import cache

from nmcore.engines.compiled import is_compiled, warm_up


@cache
def loaded() -> threading.Event:
    """Set once the compiled loops are in memory. The first call starts the work."""
    done = threading.Event()
    threading.Thread(target=_load, args=(done,), daemon=True).start()
    return done


def _load(done: threading.Event) -> None:
    try:
        if not is_compiled():
            # Numba holds the GIL while it compiles, so another process fills the cache. If that one fails,
            # the call below compiles here.
            code = "from nmcore.engines.compiled import warm_up; warm_up()"
            environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
            subprocess.run([sys.executable, "-P", "-c", code], env=environment, check=False)
        warm_up()
    finally:
        done.set()
