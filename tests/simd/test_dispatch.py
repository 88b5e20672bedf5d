import numpy as np

from tumblelab.simd.compiler import kernel
from tumblelab.simd.dispatch import RepeatedCall


@kernel
def total_of_first(pair, count):
    total = 0.0
    for index in range(count):
        total += pair[0][index] * pair[1]
    return total


def test_a_repeated_call_follows_changed_contents_and_changed_types():
    call, pair = RepeatedCall(total_of_first), (np.ones(4), 2.0)
    assert call((pair,), 3) == 6
    pair[0][0] = 5
    assert call((pair,), 3) == 14
    assert call(((np.arange(8, dtype=np.float32)[::2], 1),), 4) == 12
    assert call((pair,), 1) == 10
