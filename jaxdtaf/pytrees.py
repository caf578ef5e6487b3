"""Making classes pytrees without importing JAX, which a small proof should not wait for."""

import sys
from threading import Lock
from typing import Any

_waiting: list[tuple[type, tuple[str, ...]]] = []
_lock = Lock()


def with_children(cls: type, *fields: str) -> None:
    """Make a frozen dataclass a pytree of the numbers in these fields, once JAX is there."""
    _waiting.append((cls, fields))
    register_if_jax_is_loaded()


def register_if_jax_is_loaded() -> None:
    """Called whenever an instance is made, and whenever a public name is looked up."""
    if _waiting and hasattr(sys.modules.get("jax"), "tree"):
        with _lock:
            while _waiting:
                _register(*_waiting.pop())


def _register(cls: type, fields: tuple[str, ...]) -> None:
    import jax

    def flatten(item: Any) -> tuple[list[Any], tuple]:
        rest = tuple((name, value) for name, value in vars(item).items() if name not in fields)
        return [getattr(item, name) for name in fields], rest

    def unflatten(rest: tuple, children: Any) -> Any:
        item: Any = object.__new__(cls)
        vars(item).update(rest, **dict(zip(fields, children, strict=True)))
        return item

    jax.tree_util.register_pytree_node(cls, flatten, unflatten)
