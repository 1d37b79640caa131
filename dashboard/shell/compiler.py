"""The compilation of the inner loops, which all tabs share."""

import threading

from nmcore.engines.compiled import warm_up
from nmcore.engines.jit.compiler import cache_folder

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
    """Whether nothing has been compiled yet, which takes much longer than loading."""
    return not _done.is_set() and not any(cache_folder().glob("*.bin"))


def _load() -> None:
    try:
        warm_up()
    finally:
        _done.set()
