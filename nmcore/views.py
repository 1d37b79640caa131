"""The ways in which a value can show itself.

They draw on tables, plots and files, which no value may import. So they are only named here, and `nmcore.notebook`
registers what each does for each kind of value.
"""

from functools import singledispatch
from typing import Any


@singledispatch
def frame(value: object) -> Any:
    raise NotImplementedError


@singledispatch
def html(value: object) -> str:
    raise NotImplementedError


@singledispatch
def plot(value: object, what: Any) -> Any:
    raise NotImplementedError


class Shown:
    """A value that Jupyter shows."""

    def _repr_html_(self) -> str:
        return str(html(self))


class Tabular(Shown):
    """A value with rows."""

    def to_frame(self) -> Any:
        """Its rows as a pandas DataFrame."""
        return frame(self)
