"""The compilation of the inner loops, which all tabs share."""

import os
import subprocess
import sys
import threading

from nmcore.engines.compiled import is_compiled, warm_up

_done = threading.Event()
_begun = threading.Lock()


def loaded() -> threading.Event:
    """Set once the compiled loops are in memory. The first call starts the work."""
    if _begun.acquire(blocking=False):
        threading.Thread(target=_load, daemon=True).start()
    return _done


def load_after(seconds: float) -> None:
    """Loading holds the GIL for a second or two, which a page that is being opened should have to itself."""
    timer = threading.Timer(seconds, loaded)
    timer.daemon = True
    timer.start()


def is_needed() -> bool:
    """Whether the loops have still to be compiled, which takes much longer than loading them."""
    return not _done.is_set() and not is_compiled()


def _load() -> None:
    try:
        if not is_compiled():
            # Numba holds the GIL while it compiles, so another process fills the cache. If that one fails,
            # the call below compiles here.
            code = "from nmcore.engines.compiled import warm_up; warm_up()"
            environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
            subprocess.run([sys.executable, "-P", "-c", code], env=environment, check=False)
        warm_up()
    finally:
        _done.set()
