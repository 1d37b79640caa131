"""The public functions check their arguments here, so that nothing below them has to."""

import inspect
from collections.abc import Callable
from concurrent.futures import Executor
from functools import wraps
from typing import Any, TypeVar, cast, get_type_hints

from nmcore.errors import choice
from nmcore.methods import METHODS, Method
from nmcore.model.parameters import Model
from nmcore.model.schema import Schema, instance, wrong
from nmcore.model.structure import Structure

F = TypeVar("F", bound=Callable[..., Any])


def _structure(value: Any) -> Structure:
    return value.structure if isinstance(value, Model) else instance(Structure, "a Structure or a Model", value)


def _model(value: Any) -> Model:
    return Model(value) if isinstance(value, Structure) else instance(Model, "a Model", value)


def _method(value: Any) -> Method:
    if isinstance(value, str):
        return METHODS[choice(value.lower(), METHODS, "method")]()
    if not isinstance(value, Method):
        raise wrong(value, '"likelihood", "series" or "paper", or one with options such as Series(degree=5)')
    return value


def _executor(value: Any) -> Executor:
    if not hasattr(value, "submit"):
        raise wrong(value, "an Executor")
    return value


_ARGUMENTS = Schema()
_ARGUMENTS.reads(Structure, _structure)
_ARGUMENTS.reads(Model, _model)
_ARGUMENTS.reads(Executor, _executor)
_ARGUMENTS.reads(Method, _method)


def public(function: F) -> F:
    """The function as `nmcore` offers it: each argument is put into the form of its annotation, or refused."""
    signature = inspect.signature(function)
    hints = get_type_hints(function)

    @wraps(function)
    def checked(*given: Any, **named: Any) -> Any:
        bound = signature.bind(*given, **named)
        for name, value in bound.arguments.items():
            if signature.parameters[name].kind is inspect.Parameter.VAR_KEYWORD:
                bound.arguments[name] = {key: _ARGUMENTS.take(hints[name], one, key) for key, one in value.items()}
            else:
                bound.arguments[name] = _ARGUMENTS.take(hints[name], value, name)
        return function(*bound.args, **bound.kwargs)

    checked.__module__ = "nmcore"  # where pickle finds it
    return cast(F, checked)
