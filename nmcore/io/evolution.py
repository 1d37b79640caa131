"""A lab's own evolution: OpenQASM 3 gate definitions, checked and unrolled into gates that a machine runs.

Every angle is worked out here, in real numbers, so that a program holds nothing that its next reader could take
otherwise: to Qiskit, 1/2 is 0 and sqrt(2) is an error.
"""

import math
import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

from antlr4 import CommonTokenStream, InputStream, PredictionMode
from antlr4.error.ErrorListener import ErrorListener
from openqasm3 import ast, dumps, parser

from nmcore.errors import InputError, at
from nmcore.io.text import StrPath, read_text

MAX_EVOLUTION_BYTES = 2**20
MAX_CALLS = 10**6
MAX_NESTING = 100

_EXAMPLE = "gate evolution(t) a, b { rz(0.6*t) a; rz(-0.2*t) b; }"
_RZZ = "gate rzz(t) a, b { cx a, b; rz(t) b; cx a, b; }"
_CONSTANTS = {"pi": math.pi, "π": math.pi, "tau": math.tau, "τ": math.tau, "euler": math.e, "ℇ": math.e}
_OPERATORS = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "**": math.pow,
    "%": math.fmod,
}
_FUNCTIONS = {name: getattr(math, name) for name in ("sin", "cos", "tan", "exp", "log", "sqrt", "floor")}
_FUNCTIONS |= {"arcsin": math.asin, "arccos": math.acos, "arctan": math.atan, "ceiling": math.ceil, "mod": math.fmod}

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


# A number, or the text of an expression that still holds a parameter.
Angle = float | str


class _Call(NamedTuple):
    """One statement of a gate's body, on `line` of the file. It calls the `gate` of that `name`."""

    name: str
    gate: "_Gate"
    arguments: list[ast.Expression]
    qubits: list[str]
    modifiers: list[ast.QuantumGateModifier]
    line: str


class _Gate(NamedTuple):
    """A gate without a `body` is not unrolled. Any other comes to `calls` calls, in `nesting` levels."""

    parameters: list[str]
    qubits: list[str]
    body: list[_Call]
    calls: int = 0
    nesting: int = 0


@dataclass(frozen=True)
class EvolutionGate:
    """A `gate` that was read from `file`. `definitions` has the gates that it still calls once it is unrolled."""

    gate: _Gate
    definitions: list[str]
    file: str

    def statements(self, time: float, qubits: Sequence[str]) -> str:
        """The lines of OpenQASM that evolve these `qubits`, one for each site, for a `time` in the model's unit."""
        with at(self.file):
            return "\n".join(_unrolled(self.gate, [time], qubits))


def _unrolled(gate: _Gate, arguments: Sequence[Angle], qubits: Sequence[str]) -> Iterator[str]:
    values = dict(zip(gate.parameters, arguments, strict=True))
    places = dict(zip(gate.qubits, qubits, strict=True))
    for call in gate.body:
        on = [places[qubit] for qubit in call.qubits]
        if call.gate.body and not _stays(call):
            yield from _unrolled(call.gate, _angles(call, call.arguments, values), on)
        else:
            yield _statement(call, values, on)


def _stays(call: _Call) -> bool:
    """Whether a call is written as it is, though its gate has a body."""
    return bool(call.modifiers) or call.name == _NATIVE


def read_evolution(path: StrPath, n_sites: int) -> EvolutionGate:
    with at(str(path)):
        return parse_evolution(read_text(path, limit=MAX_EVOLUTION_BYTES), n_sites, str(path))


def parse_evolution(text: str, n_sites: int, file: str = "evolution") -> EvolutionGate:
    """The gate named `evolution`, or else the last one defined. It must take the time, and `n_sites` qubits."""
    gates = {name: _Gate([""] * p, [""] * q, []) for (p, q), names in _KEPT.items() for name in names.split()}
    try:
        for definition in _definitions(_SPELLED) + (own := _definitions(text)):
            gates[definition.name.name] = _defined(definition, gates)
    except RecursionError:
        raise InputError("an expression is too long or nested too deeply. Write it as a number.") from None
    lines = {definition.name.name: _line(definition) for definition in own}
    if not own:
        raise InputError(f"no gate is defined. Define one, such as {_EXAMPLE}")
    name = "evolution" if "evolution" in lines else list(lines)[-1]
    parameters = len(gates[name].parameters)
    qubits = len(gates[name].qubits)
    if (parameters, qubits) != (1, n_sites):
        raise InputError(
            f'the gate "{name}" has {parameters} parameter(s) and {qubits} qubit(s). '
            f"Give it one parameter, the time, and {n_sites} qubit(s), one for each site.",
            lines[name],
        )
    needed: set[str] = set()
    for caller in reversed(lines):
        needed.update(call.name for call in gates[caller].body if caller in needed or _stays(call))
    return EvolutionGate(gates[name], [_written(one, gates[one]) for one in lines if one in needed], file)


class _SyntaxErrors(ErrorListener):
    def syntaxError(self, _: object, token: Any, line: int, column: int, *__: object) -> None:
        raise InputError(
            f"cannot read the OpenQASM 3 {f'at {token.text[:60]!r}' if token else 'here'}. "
            'Write calls like "rz(0.6*t) a;", each with its semicolon.',
            f"line {line}, column {column + 1}",
        )


def _definitions(text: str) -> list[ast.QuantumGateDefinition]:
    """`openqasm3.parse` does the same 13 times more slowly, prints its errors, and does not say where they are."""
    lexer = parser.qasm3Lexer(InputStream(text))
    grammar = parser.qasm3Parser(CommonTokenStream(lexer))
    grammar._interp.predictionMode = PredictionMode.SLL
    for reader in (lexer, grammar):
        reader.removeErrorListeners()
        reader.addErrorListener(_SyntaxErrors())
    tree = grammar.program()
    try:
        statements = parser.QASMNodeVisitor().visitProgram(tree).statements if tree.stop else []
    except parser.QASM3ParsingError as error:
        raise InputError(f"{str(error).partition(': ')[2]}. Correct it.", f"line {error.line}") from None
    definitions: list[Any] = [statement for statement in statements if statement != ast.Include("stdgates.inc")]
    for statement in definitions:
        if not isinstance(statement, ast.QuantumGateDefinition):
            raise InputError(
                f"{_quoted(statement)} is not an OpenQASM 3 gate definition. Give only definitions, such as {_EXAMPLE}",
                _line(statement),
            )
    return definitions


def _line(node: Any) -> str:
    return f"line {node.span.start_line}"


def _quoted(node: ast.QASMNode) -> str:
    return f'"{" ".join(dumps(node).split())[:60]}"'


def _defined(definition: ast.QuantumGateDefinition, gates: Mapping[str, _Gate]) -> _Gate:
    """The gate of one definition, which may call the `gates` before it."""
    name = definition.name.name
    gate = _Gate([one.name for one in definition.arguments], [one.name for one in definition.qubits], [])
    gate.body.extend(_checked(statement, gate, gates) for statement in definition.body)
    calls = sum(1 + call.gate.calls for call in gate.body)
    nesting = 1 + max((call.gate.nesting for call in gate.body), default=0)
    for is_wrong, problem in (
        (name in gates or name in ("q", "c"), "is already the name of a gate or a register. Rename the gate."),
        (not gate.body, "is empty, so the qubits would not evolve. Give it a body."),
        (len({*gate.parameters, *gate.qubits}) < len(gate.parameters + gate.qubits), "uses a name twice. Change one."),
        (calls > MAX_CALLS, f"comes to over {MAX_CALLS:,} gates once it is written out. Use fewer steps."),
        (nesting > MAX_NESTING, f"nests gates more than {MAX_NESTING} deep. Write them out."),
    ):
        if is_wrong:
            raise InputError(f'"{name[:60]}" {problem}', _line(definition))
    return gate._replace(calls=calls, nesting=nesting)


def _checked(statement: Any, inside: _Gate, gates: Mapping[str, _Gate]) -> _Call:
    """A statement of the gate `inside`, which may use only its own parameters and qubits."""
    line = _line(statement)
    match statement:
        case ast.QuantumGate(duration=None):
            name = statement.name.name
            arguments = statement.arguments
        case ast.QuantumPhase():
            name = "gphase"
            arguments = [statement.argument]
        case ast.QuantumBarrier():
            name = "barrier"
            arguments = []
        case _:
            raise InputError(f'{_quoted(statement)} is not a call of a gate, such as "rz(0.6*t) a;". Remove it.', line)
    called = gates.get(name, _Gate([], [], []))  # A barrier is no gate, and has no body either.
    call = _Call(name, called, arguments, list(map(dumps, statement.qubits)), getattr(statement, "modifiers", []), line)
    if foreign := set(call.qubits) - set(inside.qubits):
        raise InputError(
            f'"{min(foreign)[:60]}" in {_quoted(statement)} is not a qubit of this gate. Correct it.', line
        )
    written = _statement(call, {parameter: parameter for parameter in inside.parameters}, call.qubits)
    if name in gates:
        qubits = len(call.qubits) if "ctrl" in written.rpartition("@")[0] else len(called.qubits)
        if (len(arguments), len(call.qubits), len(set(call.qubits))) != (len(called.parameters), qubits, qubits):
            raise InputError(
                f'"{name}" takes {len(called.parameters)} parameter(s) and {qubits} different qubit(s). '
                f"Correct {_quoted(statement)}.",
                line,
            )
    elif name != "barrier":
        raise InputError(
            f'the gate "{name:.60}" is neither in stdgates.inc nor defined above. Define it first, as in {_RZZ}', line
        )
    return call


def _angles(call: _Call, expressions: Sequence[Any], values: Mapping[str, Angle]) -> list[Angle]:
    """Expressions of a call, given the `values` of the parameters."""
    known = {**_CONSTANTS, **values}

    def angle(node: ast.Expression) -> Angle:
        match node:
            case ast.IntegerLiteral() | ast.FloatLiteral():
                return applied(float, "a number", node.value)
            case ast.Identifier(name) if name in known:
                return known[name]
            case ast.UnaryExpression(op, operand) if op.name == "-":
                return applied(operator.neg, "(-{})", angle(operand))
            case ast.BinaryExpression(op, left, right) if op.name in _OPERATORS:
                return applied(_OPERATORS[op.name], f"({{}} {op.name} {{}})", angle(left), angle(right))
            case ast.FunctionCall(ast.Identifier(name), inner) if name in _FUNCTIONS:
                return applied(_FUNCTIONS[name], f"{name}({', '.join(['{}'] * len(inner))})", *map(angle, inner))
        raise InputError(
            f'{_quoted(node)} in the call of "{call.name[:60]}" is not known. An angle is made of the '
            "gate's parameters, real numbers, pi, + - * / **, and functions such as sqrt and sin.",
            call.line,
        )

    def applied(function: Callable[..., float], spelling: str, *operands: Angle) -> Angle:
        if any(isinstance(operand, str) for operand in operands):
            # Without its brackets, a negative number would be raised to a power before it gets its sign.
            return spelling.format(*(one if isinstance(one, str) else f"({one!r})" for one in operands))
        with suppress(ArithmeticError, ValueError, TypeError):
            if math.isfinite(value := float(function(*operands))):
                return value
        written = spelling.format(*operands)
        raise InputError(f'{written:.60} in the call of "{call.name:.60}" has no finite value. Correct it.', call.line)

    return list(map(angle, expressions))


def _bracketed(angles: Sequence[Angle]) -> str:
    texts = [angle if isinstance(angle, str) else f"{angle:.15g}" for angle in angles]
    return f"({', '.join(texts)})" if texts else ""


def _statement(call: _Call, values: Mapping[str, Angle], qubits: Sequence[str]) -> str:
    modifiers = (
        f"{one.modifier.name}{_bracketed(_angles(call, [one.argument] if one.argument else [], values))} @ "
        for one in call.modifiers
    )
    return f"{''.join(modifiers)}{call.name}{_bracketed(_angles(call, call.arguments, values))} {', '.join(qubits)};"


def _written(name: str, gate: _Gate) -> str:
    """A gate's definition, with all of its arithmetic done that needs no parameter."""
    values = {parameter: parameter for parameter in gate.parameters}
    body = " ".join(_statement(call, values, call.qubits) for call in gate.body)
    return f"gate {name}{_bracketed(gate.parameters)} {', '.join(gate.qubits)} {{ {body} }}"
