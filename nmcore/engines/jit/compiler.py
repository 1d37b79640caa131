"""How the inner loops become machine code, and where that is kept.

A loop that Python calls is `compiled`, and a function that such a loop calls is a `part`. Neither may allocate an
array, so the caller provides all room. A loop is compiled when it is first called, which `COMPILING` announces.

Machine code is kept under a hash of its sources: this folder and the loop's own. So a loop may use parts and
constants from those two folders only.
"""

import hashlib
import logging
import os
import pickle
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar
from uuid import uuid4

import numba
from numba.core import codegen, compiler, serialize, types
from numba.core.caching import NullCache
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, infer, infer_global
from numba.extending import lower_builtin
from numba.misc.appdirs import user_cache_dir

F = TypeVar("F", bound=Callable[..., Any])

# Gets one warning just before each compilation. Unless someone adds a handler, Python prints it to standard error.
COMPILING = logging.getLogger("nmcore.compiling")

_OPTIONS = {"error_model": "numpy", "fastmath": {"contract", "nsz"}, "_nrt": False, "no_cfunc_wrapper": True}
_warn_once = cache(logging.getLogger("nmcore").warning)


def cache_folder() -> Path:
    return Path(os.environ.get("NUMBA_CACHE_DIR") or user_cache_dir("nmlearn", appauthor=False))


def compiled(what: str) -> Callable[[F], F]:
    """Marks a loop that Python calls. It runs without the GIL, and `what` names it in the announcement."""

    def decorate(function: F) -> F:
        loop = numba.njit(nogil=True, pipeline_class=_LoopCompiler, **_OPTIONS)(function)
        loop._cache = _MachineCode(function, what)
        return loop

    return decorate


def part(function: F) -> F:
    """Marks a function that compiled loops call. From Python it stays the plain function.

    Numba would optimise it and make machine code of it, and do both again inside each caller. Here it is only
    translated, and the loop that holds it is optimised once.
    """

    @cache
    def translated(argument_types: tuple[Any, ...]) -> Any:
        flags = compiler.Flags()
        context = cpu_target.target_context
        cpu_target.options.parse_as_flags(flags, _OPTIONS | {"nopython": True, "no_cpython_wrapper": True})
        flags.no_compile = True
        library = _PartLibrary(context.codegen(), function.__name__)
        return compiler.compile_extra(
            cpu_target.typing_context, context, function, argument_types, None, flags, {}, library
        )

    @infer
    class Typing(AbstractTemplate):
        key = function

        def generic(self, argument_types: tuple[Any, ...], _: Any) -> Any:
            return translated(tuple(map(types.unliteral, argument_types))).signature

    @lower_builtin(function, types.VarArg(types.Any))
    def call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        result = translated(signature.args)
        context.add_linking_libs([result.library])
        return context.call_internal(builder, result.fndesc, signature, arguments)

    infer_global(function, types.Function(Typing))
    return function


class _LoopLibrary(codegen.JITCodeLibrary):
    """LLVM code that is optimised in one pass. Numba's two earlier passes serve the counting of references."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout


class _PartLibrary(_LoopLibrary):
    """LLVM code that is only ever linked into other code."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _LoopCompiler(compiler.Compiler):
    def compile_extra(self, function: Callable[..., Any]) -> Any:
        self.state.library = _LoopLibrary(self.state.targetctx.codegen(), function.__name__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


class _MachineCode(NullCache):
    """One file for each loop, its types, its sources and the processor. A damaged file is compiled anew."""

    def __init__(self, function: Callable[..., Any], what: str) -> None:
        self._name = function.__name__
        self._what = what
        self._sources = _sources(Path(__file__).parent), _sources(Path(function.__code__.co_filename).parent)

    def _path(self, signature: Any) -> Path:
        machine = cpu_target.target_context.codegen().magic_tuple(), sys.version, numba.__version__
        key = hashlib.sha256(repr((self._sources, signature, machine)).encode()).hexdigest()
        return cache_folder() / f"{self._name}-{key[:24]}.bin"

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        try:
            content = self._path(signature).read_bytes()
        except OSError:
            content = b""
        if hashlib.sha256(content[32:]).digest() == content[:32]:
            return compiler.CompileResult._rebuild(context, *pickle.loads(content[32:]))
        COMPILING.warning(f"Compiling {self._what}. This happens once, and takes a few seconds at most.")
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        content = serialize.dumps(result._reduce())
        path = self._path(signature)
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            draft = path.with_suffix(f".{uuid4().hex}")
            draft.write_bytes(hashlib.sha256(content).digest() + content)
            draft.replace(path)
        except OSError:
            _warn_once(
                f"Note: {path.parent} cannot keep the compiled loops, so each run compiles them. Set NUMBA_CACHE_DIR."
            )


@cache
def _sources(folder: Path) -> str:
    """A hash of the folder's Python files, as they were when it was imported."""
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(folder.glob("*.py")))).hexdigest()
