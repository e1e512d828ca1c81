import msgpack
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from cluster import wire
from search.tasks import RunError
from tests.cluster import toys

plain = st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | st.just("é\n") | st.binary()
messages = st.recursive(
    plain,
    lambda inner: st.lists(inner) | st.tuples(inner, inner) | st.dictionaries(st.sampled_from("ab"), inner),
    max_leaves=8,
)


@given(messages)
def test_a_message_comes_back_with_its_types(message):
    assert repr(wire.decode(wire.encode(message))) == repr(message)


@given(arrays.arrays(st.sampled_from(["f8", "f4", "i8", "u1", "?"]), arrays.array_shapes(min_side=0)))
def test_an_array_comes_back_bit_for_bit_and_writable(array):
    copy = wire.decode(wire.encode(array.T))
    assert (copy.dtype, copy.shape, copy.tobytes()) == (array.dtype, array.T.shape, array.T.tobytes())
    assert copy.flags.writeable and copy.flags.c_contiguous


def test_another_version_is_refused():
    with pytest.raises(RunError, match="format 99"):
        wire.decode(msgpack.packb([99, None]))


def test_objects_do_not_travel():
    with pytest.raises(TypeError, match="cannot hold"):
        wire.encode(np.array([object()]))


def test_only_top_level_functions_travel():
    assert wire.named_function(wire.function_name(toys.Squares)) is toys.Squares
    with pytest.raises(TypeError, match="cannot travel"):
        wire.function_name(lambda: None)


def test_a_dataclass_travels_but_is_never_built_from_a_stored_message():
    message = wire.encode((toys.Squares(0.5, "here"), range(3, 9)))
    assert wire.decode(message, classes=True) == (toys.Squares(0.5, "here"), range(3, 9))
    with pytest.raises(ValueError, match="unknown msgpack extension"):
        wire.decode(message)
