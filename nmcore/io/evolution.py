"""A lab's own evolution: OpenQASM 3 gate definitions, checked and unrolled into gates that a machine runs."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from nmcore.errors import InputError, at
from nmcore.io.text import StrPath, read_text

MAX_EVOLUTION_BYTES = 2**20
MAX_UNROLLED_BYTES = 2**24
MAX_NESTING = 100

_COMMENT = re.compile(r"//.*|/\*[\s\S]*?(?:\*/|\Z)")
_PREAMBLE = re.compile(r"""OPENQASM\s+3(\.\d+)?\s*;|include\s+["']stdgates\.inc["']\s*;""")
_DEFINITION = re.compile(r"gate\s+(\w+)\b\s*+(?:\(([^(){}]*)\))?([^(){}]*+)\{([^{}]*)\}")
_CALL = re.compile(r"(.*@ ?)?(\w+)\b ?(?:\((.*)\))?([\w ,]*)")
_NAME = re.compile(r"(?<![\w.])[^\W\d]\w*")
_BUILT_IN = {"pi", "π", "tau", "τ", "euler", "ℇ", "sin", "cos", "tan", "arcsin", "arccos", "arctan", "exp", "log"}
_BUILT_IN |= {"sqrt", "floor", "ceiling", "mod", "pow", "inv", "ctrl", "negctrl"}
_EXAMPLE = "gate evolution(t) a, b { rz(0.6*t) a; rz(-0.2*t) b; }"
_RZZ = "gate rzz(t) a, b { cx a, b; rz(t) b; cx a, b; }"

# The standard gates that stay as they are written, by their numbers of parameters and of qubits.
_KEPT = {
    (0, 1): "x sx",
    (1, 0): "gphase",
    (1, 1): "rz",
    (0, 2): "cx CX cy cz ch swap",
    (1, 2): "cp cphase crx cry crz",
    (4, 2): "cu",
    (0, 3): "ccx cswap",
}
# The other standard gates in terms of those, each up to a phase.
_SPELLED = """
gate U(t, f, l) a { rz(l) a; sx a; rz(t + pi) a; sx a; rz(f + pi) a; }
gate u3(t, f, l) a { U(t, f, l) a; }
gate u2(f, l) a { rz(l - pi/2) a; sx a; rz(f + pi/2) a; }
gate h a { rz(pi/2) a; sx a; rz(pi/2) a; }
gate rx(t) a { U(t, -pi/2, pi/2) a; }
gate ry(t) a { sx a; rz(t + pi) a; sx a; rz(pi) a; }
gate y a { rz(pi) a; x a; }
gate z a { rz(pi) a; }
gate s a { rz(pi/2) a; }
gate sdg a { rz(-pi/2) a; }
gate t a { rz(pi/4) a; }
gate tdg a { rz(-pi/4) a; }
gate p(t) a { rz(t) a; }
gate phase(t) a { rz(t) a; }
gate u1(t) a { rz(t) a; }
gate id a { rz(0) a; }
"""
# Some machines run this gate as it is, though a program has to define it.
_NATIVE = "ecr"


class _Call(NamedTuple):
    modifiers: str
    name: str
    arguments: list[str]
    qubits: list[str]


class _Gate(NamedTuple):
    """A gate without a `body` is not unrolled. `nesting` counts the levels of gates below it."""

    parameters: list[str]
    qubits: list[str]
    body: list[_Call]
    nesting: int = 0


@dataclass(frozen=True)
class Evolution:
    """The statements of an evolution, with `{time}` for its time and `{0}`, `{1}`, … for its qubits.

    `definitions` are the lab's own, if a statement still needs one.
    """

    template: str
    definitions: str

    def statements(self, time: str, qubits: Sequence[str]) -> str:
        return self.template.format(*qubits, time=time)


def read_evolution(path: StrPath, n_sites: int) -> Evolution:
    with at(str(path)):
        return parse_evolution(read_text(path, limit=MAX_EVOLUTION_BYTES), n_sites)


def parse_evolution(text: str, n_sites: int) -> Evolution:
    """The evolution is the gate named `evolution`, or else the last one defined."""
    text = _blanked(_PREAMBLE, _blanked(_COMMENT, text))
    rest = _blanked(_DEFINITION, text)
    if stray := re.search(r"\S.*", rest):
        raise InputError(
            f'"{stray[0][:60]}" is not an OpenQASM 3 gate definition. Give only definitions, such as {_EXAMPLE}',
            _line(rest, stray.start()),
        )
    own = {found[1]: found for found in _DEFINITION.finditer(text)}
    if not own:
        raise InputError(f"no gate is defined. Define one, such as {_EXAMPLE}")
    gates = {name: _Gate([""] * p, [""] * q, []) for (p, q), names in _KEPT.items() for name in names.split()}
    for found in (*_DEFINITION.finditer(_SPELLED), *_DEFINITION.finditer(text)):
        gates[found[1]] = _define(found, gates)
    name = "evolution" if "evolution" in own else list(own)[-1]
    parameters, qubits = len(gates[name].parameters), len(gates[name].qubits)
    if (parameters, qubits) != (1, n_sites):
        raise InputError(
            f'the gate "{name}" has {parameters} parameter(s) and {qubits} qubit(s). '
            f"Give it one parameter, the time, and {n_sites} qubit(s), one for each site.",
            _line(text, own[name].start()),
        )
    calls = list(_unrolled(_Call("", name, ["{time}"], [f"{{{site}}}" for site in range(n_sites)]), gates))
    needed = any(call.name in own for call in calls)
    return Evolution("\n".join(map(_statement, calls)), "\n".join(found[0] for found in own.values()) if needed else "")


def _blanked(pattern: re.Pattern[str], source: str) -> str:
    return pattern.sub(lambda found: "\n" * found[0].count("\n") or " ", source)


def _line(source: str, position: int) -> str:
    return "line " + str(source.count("\n", 0, position) + 1)


def _define(found: re.Match[str], gates: Mapping[str, _Gate]) -> _Gate:
    """The gate of one definition, which may call the `gates` before it."""
    name, position = found[1], found.start()
    gate = _Gate(re.findall(r"\w+", found[2] or ""), re.findall(r"\w+", found[3]), [])
    try:
        if name in gates or name in ("q", "c"):
            raise InputError(f'"{name}" is already the name of a gate or a register. Rename the gate.')
        if not found[4].strip(" \t\n;"):
            raise InputError(f'the gate "{name}" is empty, so the qubits would not evolve. Give it a body.')
        for statement in re.finditer(r"[^;\s][^;]*", found[4]):
            position = found.start(4) + statement.start()
            gate.body.append(_checked(" ".join(statement[0].split()), gate, gates))
        nesting = 1 + max((gates[call.name].nesting for call in gate.body if call.name in gates), default=0)
        if nesting > MAX_NESTING:
            raise InputError(f"gates are nested more than {MAX_NESTING} deep. Write them out.")
    except InputError as error:
        raise InputError(error.problem, _line(found.string, position)) from None
    return gate._replace(nesting=nesting)


def _checked(statement: str, inside: _Gate, gates: Mapping[str, _Gate]) -> _Call:
    parts = _CALL.fullmatch(statement)
    if not parts or statement.count("(") != statement.count(")"):
        raise InputError(f'cannot read "{statement[:60]}". Write calls like "rz(0.6*t) a;", each with its semicolon.')
    call = _Call(parts[1] or "", parts[2], _arguments(parts[3] or ""), re.findall(r"\w+", parts[4]))
    if call.name not in gates and call.name != "barrier":
        raise InputError(
            f'the gate "{call.name[:60]}" is neither in stdgates.inc nor defined above. Define it first, as in {_RZZ}'
        )
    names = set(_NAME.findall(" ".join([call.modifiers, *call.arguments]))) - _BUILT_IN - set(inside.parameters)
    if foreign := names | set(call.qubits) - set(inside.qubits):
        raise InputError(
            f'"{min(foreign)[:60]}" in "{statement[:60]}" is not a parameter or qubit of the gate that is being '
            "defined. Correct it, or add a missing semicolon."
        )
    if called := gates.get(call.name):
        qubits = len(call.qubits) if "ctrl" in call.modifiers else len(called.qubits)
        if (len(call.arguments), len(call.qubits), len(set(call.qubits))) != (len(called.parameters), qubits, qubits):
            raise InputError(
                f'"{call.name}" takes {len(called.parameters)} parameter(s) and {qubits} different qubit(s). '
                f'Correct "{statement[:60]}".'
            )
    return call


def _arguments(text: str) -> list[str]:
    """Split at the commas outside parentheses."""
    found, depth = [""], 0
    for piece in re.split("([(),])", text):
        depth += (piece == "(") - (piece == ")")
        if piece == "," and not depth:
            found.append("")
        else:
            found[-1] += piece
    return [argument.strip() for argument in found if argument.strip()]


def _unrolled(first: _Call, gates: Mapping[str, _Gate]) -> Iterator[_Call]:
    """The calls that `first` comes to. One with a modifier, such as `inv @`, stays as it is."""
    waiting, size = [first], 0
    while waiting:
        call = waiting.pop()
        gate = gates.get(call.name)
        if gate is None or not gate.body or call.modifiers or call.name == _NATIVE:
            yield call
            continue
        # Without the 1.0, a parameter given as 1 would make t/2 a division of integers.
        values = [text if text == "{time}" else f"(1.0*({text}))" for text in call.arguments]
        named, places = (
            dict(zip(gate.parameters, values, strict=True)),
            dict(zip(gate.qubits, call.qubits, strict=True)),
        )
        for inner in reversed(gate.body):
            written = [inner.modifiers, *inner.arguments]
            size += len(_statement(inner)) + sum(len(named.get(name, "")) for name in _NAME.findall(" ".join(written)))
            if size > MAX_UNROLLED_BYTES:
                raise InputError(f"written out, the gate is over {MAX_UNROLLED_BYTES >> 20} MB. Use fewer steps.")
            modifiers, *arguments = (_substituted(text, named) for text in written)
            waiting.append(_Call(modifiers, inner.name, arguments, [places[qubit] for qubit in inner.qubits]))


def _substituted(expression: str, values: Mapping[str, str]) -> str:
    return _NAME.sub(lambda name: values.get(name[0], name[0]), expression)


def _statement(call: _Call) -> str:
    arguments = f"({', '.join(call.arguments)})" if call.arguments else ""
    return f"{call.modifiers}{call.name}{arguments} {', '.join(call.qubits)};"
