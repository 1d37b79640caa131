"""The public functions check their arguments here, so that nothing below them has to."""

import inspect
from collections.abc import Callable
from concurrent.futures import Executor
from functools import wraps
from typing import Any, TypeVar, cast, get_type_hints

from nmcore.errors import choice
from nmcore.methods import METHODS, Estimator, Method
from nmcore.model.given import WRONG, Form, form_of, taken
from nmcore.model.parameters import Model
from nmcore.model.structure import Structure

F = TypeVar("F", bound=Callable[..., Any])


def _structure(value: Any, _: Any) -> Any:
    return value.structure if isinstance(value, Model) else value if isinstance(value, Structure) else WRONG


def _model(value: Any, _: Any) -> Any:
    return Model(value) if isinstance(value, Structure) else value if isinstance(value, Model) else WRONG


def _method(value: Any, _: Any) -> Any:
    if isinstance(value, str):
        return METHODS[choice(value.lower(), METHODS, "method")]()
    return value if hasattr(value, "prepare") and not isinstance(value, type) else WRONG


_METHOD = Form('"likelihood", "series" or "paper", or one with options such as Series(degree=5)', _method)
_SPECIAL = {
    Structure: Form("a Structure or a Model", _structure),
    Model: Form("a Model", _model),
    Method: _METHOD,
    Estimator: _METHOD,
    Executor: Form("an Executor", lambda value, _: value if hasattr(value, "submit") else WRONG),
}


def public(function: F) -> F:
    """The function as `nmcore` offers it: each argument is put into the form of its annotation, or refused."""
    signature, hints = inspect.signature(function), get_type_hints(function)
    forms = {name: form_of(hints[name], _SPECIAL) for name in signature.parameters}

    @wraps(function)
    def checked(*given: Any, **named: Any) -> Any:
        bound = signature.bind(*given, **named)
        for name, value in bound.arguments.items():
            if signature.parameters[name].kind is inspect.Parameter.VAR_KEYWORD:
                bound.arguments[name] = {key: taken(forms[name], one, None, key) for key, one in value.items()}
            else:
                bound.arguments[name] = taken(forms[name], value, None, name)
        return function(*bound.args, **bound.kwargs)

    checked.__module__ = "nmcore"  # where pickle finds it
    return cast(F, checked)
