"""What users hand to `Network` and `Channel`: tensors, decibels, and real and imaginary parts."""

import re

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from mccbench.scenarios.channel import Channel, ChannelStack
from mccbench.scenarios.errors import DoubtfulReading, InputError
from mccbench.scenarios.network import Network, NetworkStack

pytestmark = pytest.mark.filterwarnings("error")

PARTS = np.random.default_rng(0).normal(size=(20, 4, 8, 2))
H = PARTS @ [1, 1j]


class Tensor:
    """Refuses NumPy as PyTorch's does, while it needs a gradient or has the conjugate bit."""

    def __init__(self, values, needs_gradient=True, conjugate_bit=True):
        self.values, self.needs_gradient, self.conjugate_bit = np.asarray(values), needs_gradient, conjugate_bit

    def detach(self):
        return Tensor(self.values, False, self.conjugate_bit)

    def resolve_conj(self):
        return Tensor(self.values.conj() if self.conjugate_bit else self.values, self.needs_gradient, False)

    def __array__(self, dtype=None, copy=None):
        if self.needs_gradient or self.conjugate_bit:
            raise RuntimeError("Can't call numpy() on this Tensor")
        return self.values


def test_tensors_are_taken_wherever_arrays_are():
    for h in (Tensor(H), [Tensor(draw) for draw in H], [[Tensor(user) for user in draw] for draw in H]):
        stack = NetworkStack(h, power=Tensor(3.0), protect=[(Tensor(H[0, 0]), Tensor(2.0))], noise=[Tensor(4.0)] * 4)
        assert_array_equal(stack.h[1][:, 0], H[:, 1].conj())
        assert (stack.limits[0].tolist(), stack.noise[0].tolist()) == ([3, 2], [4] * 4)
    assert Network([Tensor(H[0, :2]), Tensor(H[0, :1])], power=1).rx_antennas == (2, 1)
    assert_array_equal(Channel(*map(Tensor, H[:3]), Tensor(1.0), 1).h_cc, H[2].conj())


def test_pytorchs_own_tensors():
    torch = pytest.importorskip("torch")
    h = torch.tensor(H, requires_grad=True)
    for tensor, expected in ((h.conj(), H.conj()), (h.conj().imag, -H.imag), (h.detach().to_sparse(), H)):
        assert_array_equal(np.concatenate(NetworkStack(tensor, power=1).h, axis=1), expected)
    assert Network(torch.eye(2, dtype=torch.bfloat16), power=1).h[1].tolist() == [[0, 1]]


def test_decibels():
    network = Network(
        np.eye(2), ["10dB", 5], [1, 1], antenna_power="−10 dB", protect=[([1, 1], "0dBW")], noise=["30dBm", "2"]
    )
    assert [*network.limits, *network.noise] == pytest.approx([10, 5, 0.1, 0.1, 1, 1, 2])
    assert NetworkStack(H[:2], power=np.array(["0dB", "20dB"])).power.tolist() == [[1], [100]]
    assert Network.from_gains(np.eye(2), "20dBm", "-10dBm").limits == pytest.approx([0.1, 0.1])
    assert Channel(1, 1, 1, "10dB", 2, noise_c="-10dB").noise_c == pytest.approx(0.1)
    assert ChannelStack(1, 1, 1, ["10dB", "0dB"], 2).p_p.tolist() == [10, 1]


@pytest.mark.parametrize(
    ("power", "cause"),
    [
        ("10 W", "in W, so the noise"),
        ("10 V", "a number such as"),
        ("", "a number such as"),
        ("dB", "but is"),
        ("20dBm", "noise"),
    ],
)
def test_powers_that_cannot_be_meant_are_refused(power, cause):
    for make in (lambda: Network([[1]], power), lambda: Channel(1, 1, 1, 1, power)):
        with pytest.raises(InputError, match=cause):
            make()


@pytest.mark.parametrize("axis", [-1, 1, 0])
def test_the_advice_on_real_and_imaginary_parts_gives_the_channel(axis):
    h = np.moveaxis(PARTS, -1, axis)
    with pytest.warns(DoubtfulReading, match="imaginary") as heard:
        NetworkStack(h, power=1)
    assert heard[0].filename == __file__
    assert_array_equal(eval(re.search("pass (.*);", str(heard[0].message))[1], {"h": h}), H)


def test_ordinary_real_channels_are_quiet():
    for h in (PARTS[..., 0], PARTS[:, :, 0], PARTS[:, :2, :2], PARTS.swapaxes(2, 3), abs(PARTS), PARTS + 0j):
        assert len(NetworkStack(h, power=1)) == 20
    assert Network(PARTS[:2, :, :, 0], power=1).users == 2
