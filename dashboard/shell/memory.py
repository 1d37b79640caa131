"""Handing the memory of closed tabs back to the system."""

import asyncio
import ctypes
import gc
import platform

import panel as pn
from bokeh.document import Document

_M_ARENA_MAX = -8
_glibc = ctypes.CDLL(None) if platform.libc_ver()[0] == "glibc" else None
_closed: list[Document] = []


def share_one_heap() -> None:
    """Otherwise glibc gives each thread a heap of its own, which it hardly ever shrinks."""
    if _glibc:
        _glibc.mallopt(_M_ARENA_MAX, 1)


def release(document: Document) -> None:
    """Call on the event loop. Tabs that close together share one collection."""
    if not _closed:
        asyncio.get_running_loop().call_later(2, _give_back)
    _closed.append(document)


def _give_back() -> None:
    # Panel would keep the notification area of each closed tab, and with it the document.
    for ref, (_, _, document, _) in list(pn.state._views.items()):
        if document in _closed:
            del pn.state._views[ref]
    _closed.clear()
    gc.collect()
    if _glibc:
        _glibc.malloc_trim(0)
