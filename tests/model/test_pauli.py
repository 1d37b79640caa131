import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nmcore import InputError, Pauli
from nmcore.model.pauli import Gates
from tests.oracle import matrix

paulis = st.text("IXYZ", min_size=3, max_size=3).map(lambda text: Pauli.of(enumerate(text)))
layers = st.text("IXYZC", min_size=3, max_size=3).map(lambda text: Gates.of(enumerate(text)))


@pytest.mark.parametrize("text", ["X0 Z2", "X0*Z2", "X0Z2", "x0 z2", "X_0 Z_2", "X(0) @ Z(2)", " Z2  X0 ", "X0 I1 Z2"])
def test_spellings(text):
    assert str(Pauli.parse(text)) == "X0 Z2"


@pytest.mark.parametrize(
    ("text", "cause"),
    [("XIZ", "dense label"), ("X0 Z0", "twice"), ("", "cannot read"), ("C0", "cannot read"), ("X-1", "cannot read")],
)
def test_refusals(text, cause):
    with pytest.raises(InputError, match=cause):
        Pauli.parse(text)


@given(paulis, paulis)
def test_products_match_matrices(a, b):
    phase, product = a.times(b)
    assert np.allclose(matrix(a, 3) @ matrix(b, 3), phase * matrix(product, 3))
    assert a.commutes(b) == np.allclose(matrix(a, 3) @ matrix(b, 3), matrix(b, 3) @ matrix(a, 3))


@given(layers, paulis)
def test_gates_match_matrices(gates, pauli):
    w, p = matrix(gates, 3), matrix(pauli, 3)
    for (sign, image), expected in (
        (gates.forward(pauli), w @ p @ w.conj().T),
        (gates.backward(pauli), w.conj().T @ p @ w),
    ):
        assert np.allclose(sign * matrix(image, 3), expected)
