"""A network that is too large is refused before anything is allocated for it."""

import pytest

from kp_pinns import MLP
from kp_pinns.pinn.mlp import TanhNetwork


@pytest.mark.parametrize("hidden", [(100_000, 100_000), (10**30,), (100,) * 1000])
def test_a_huge_network_is_refused_where_it_is_stated(hidden):
    with pytest.raises(ValueError, match="weights, and the limit is 5,000,000") as refusal:
        MLP(hidden)
    assert len(str(refusal.value)) < 300


def test_a_network_that_is_huge_only_with_its_fields_is_refused_before_weights_are_drawn():
    network = TanhNetwork((3, *MLP((1_000_000,)).hidden, 100))
    with pytest.raises(ValueError, match="104,000,100 weights"):
        network.initial_weights("spread", random=None)
