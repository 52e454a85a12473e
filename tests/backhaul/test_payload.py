import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from coordee.backhaul.payload import Coder
from coordee.backhaul.quantiser import LogScale


def sent(coder, value):
    part, buffer = coder.encode("x", value)
    assert len(buffer) == -(-part.bits // 8)
    return coder.decode(part, buffer), part


@pytest.mark.parametrize(
    ("value", "reals", "bits"),
    [(0.1, 1, 64), (True, 1, 1), (7, 1, 32), (None, 0, 0), (np.eye(2) * 1j, 8, 512), (np.zeros(0), 0, 0)],
)
def test_exact_values_survive_and_are_counted(value, reals, bits):
    decoded, part = sent(Coder(bits=4), value)
    assert np.array_equal(decoded, value)
    assert (part.reals, part.bits) == (reals, bits)


@given(st.integers(1, 63), st.sampled_from([0.0, 2.0]))
def test_an_agreed_scale_costs_its_bits_and_is_stable(bits, crowding):
    coder = Coder(bits)
    coder.scales["x"] = LogScale(bits, 0.0, 1e-3, 1e3, crowding)
    decoded, part = sent(coder, np.r_[0, np.geomspace(1e-4, 1e4, 300)])
    assert part.bits == 301 * bits
    assert len(set(decoded)) <= 2**bits
    assert (np.diff(decoded) >= 0).all()
    assert (decoded[0], decoded[-1]) == (0, pytest.approx(1e3))
    np.testing.assert_allclose(sent(coder, decoded)[0], decoded, rtol=1e-10)


def test_the_error_is_at_most_half_a_step_on_the_log_scale():
    coder, values = Coder(6), np.geomspace(1e-2, 1e3, 999)
    coder.scales["x"] = LogScale(6, 0.0, 1.0, 1e3)
    error = abs(np.log1p(sent(coder, values)[0]) - np.log1p(values))
    assert error.max() == pytest.approx(np.log(1001) / 63 / 2, rel=0.01)


@pytest.mark.parametrize("size", [1e-30, 1.0, 1e30])
def test_other_vectors_carry_their_own_exponent_and_signs(size):
    values = size * np.array([1.0, -0.3, 0.02, 0.0])
    decoded, part = sent(Coder(8), values)
    assert part.bits == 11 + 4 * 8 + 4
    np.testing.assert_allclose(decoded, values, rtol=0.025)
    assert sent(Coder(8), abs(values))[1].bits == 11 + 4 * 8
