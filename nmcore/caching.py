"""Results that are kept for as long as the object that they were computed from."""

from collections.abc import Callable
from functools import wraps
from typing import TypeVar
from weakref import WeakKeyDictionary

K = TypeVar("K")
V = TypeVar("V")


def once_per_object(compute: Callable[[K], V]) -> Callable[[K], V]:
    """Like `functools.cache`, but it does not keep the argument alive. So the result must not refer to that."""
    results = WeakKeyDictionary[K, V]()

    @wraps(compute)
    def recall(key: K) -> V:
        if key not in results:
            results[key] = compute(key)
        return results[key]

    return recall
