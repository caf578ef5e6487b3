"""A stage's parameters as arrays, as values that JSON can hold, and as the members of a file.

Nested parameters keep their structure: a dataclass or a mapping becomes a dictionary, and a
sequence of anything but numbers becomes a list.
"""

import dataclasses
from collections.abc import Iterator, Mapping
from contextlib import suppress
from types import SimpleNamespace
from typing import TypeAlias
from urllib.parse import quote

import jax
import jax.numpy as jnp
import numpy as np

Value: TypeAlias = "np.ndarray | jax.Array | str | list[Value] | dict[str, Value] | None"
Plain: TypeAlias = "float | str | list[Plain] | dict[str, Plain] | None"

# Descriptions are printed, and go into the comments of exported files. So they give only the shape
# of an array with more values than this, and the result's own members hold the values.
LISTED_VALUES = 1024
FORMERLY_LISTED = 16  # values: results before version 7 kept nothing of a longer array
NUMBERS = "biufc"  # NumPy's kinds


def is_random_key(value: object) -> bool:
    """Whether this is one of JAX's random keys, which NumPy cannot hold."""
    return isinstance(value, jax.Array) and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key)


def field_values(item: object) -> dict[str, Value]:
    """The fields of a dataclass by name, with every number in an array."""
    names = [field.name for field in dataclasses.fields(item)]  # type: ignore[arg-type]
    return {name: as_value(getattr(item, name)) for name in names}


def as_value(item: object) -> Value:
    """One parameter with its numbers in arrays. A function is known only by its type's name."""
    if item is None or isinstance(item, str | jax.core.Tracer):
        return item  # type: ignore[return-value]
    if dataclasses.is_dataclass(item) and not isinstance(item, type):
        return field_values(item)
    if isinstance(item, SimpleNamespace):
        item = vars(item)
    elif isinstance(item, tuple) and hasattr(item, "_asdict"):
        item = item._asdict()
    if isinstance(item, Mapping):
        return {str(key): as_value(each) for key, each in item.items()}
    if (numbers := _as_numbers(item)) is not None:
        return numbers
    if isinstance(item, list | tuple):
        return [as_value(each) for each in item]
    leaves = jax.tree.leaves(item)
    is_container = bool(leaves) and leaves[0] is not item
    return [as_value(leaf) for leaf in leaves] if is_container else type(item).__name__


def as_plain(value: Value) -> Plain:
    """A parameter as JSON holds it. Complex numbers, NaN and infinity are written as text."""
    if value is None or isinstance(value, str):
        return value
    if isinstance(value, dict):
        return {name: as_plain(each) for name, each in value.items()}
    if isinstance(value, list):
        return [as_plain(each) for each in value]
    array = np.asarray(value)
    if array.size > LISTED_VALUES:
        return {"shape": list(array.shape), "dtype": array.dtype.name}
    is_plain = array.dtype.kind != "c" and np.isfinite(array).all()
    return (array if is_plain else array.astype(str)).tolist()


def arrays_in(value: Value, path: str = "") -> Iterator[tuple[str, np.ndarray]]:
    """Each array in a parameter, with a path such as "/layers/0/weight"."""
    if isinstance(value, dict | list):
        for key, each in value.items() if isinstance(value, dict) else enumerate(value):
            yield from arrays_in(each, _below(path, key))
    elif value is not None and not isinstance(value, str):
        yield path, np.asarray(value)


def restored(plain: Plain, arrays: Mapping[str, np.ndarray], path: str = "") -> Value:
    """The inverse of `as_plain`, which takes any of the exact `arrays` that `arrays_in` gave."""
    if path in arrays:
        return np.array(arrays[path])
    if isinstance(plain, dict):
        return {key: restored(each, arrays, _below(path, key)) for key, each in plain.items()}
    numbers = _as_numbers(plain) if arrays else _parsed(plain)
    if numbers is not None:
        return numbers
    if isinstance(plain, list):
        return [restored(each, arrays, _below(path, key)) for key, each in enumerate(plain)]
    return as_value(plain)


def was_listed(plain: Plain) -> bool:
    """Whether results before version 7 held this parameter whole."""
    if plain is None or isinstance(plain, str):
        return True
    numbers = _parsed(plain)
    return numbers is not None and numbers.size <= FORMERLY_LISTED


def _below(path: str, key: str | int) -> str:
    return f"{path}/{quote(str(key), safe='')}"


def _as_numbers(item: object) -> np.ndarray | None:
    try:
        array = np.array(jax.random.key_data(item) if is_random_key(item) else item)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        return None
    if array.dtype.kind == "V" and jnp.issubdtype(array.dtype, jnp.floating):
        return array.astype(np.float32)  # a file cannot hold bfloat16 and its like
    return array if array.dtype.kind in NUMBERS else None


def _parsed(plain: Plain) -> np.ndarray | None:
    """The numbers of a description, those that it has as text included."""
    if (numbers := _as_numbers(plain)) is not None:
        return numbers
    with suppress(TypeError, ValueError):
        if (texts := np.array(plain)).dtype.kind == "U":
            numbers = texts.astype(complex)
            if all(text.endswith(("j", "j)")) for text in texts.flat):
                return numbers
            return None if np.isfinite(numbers).all() else numbers.real
    return None
