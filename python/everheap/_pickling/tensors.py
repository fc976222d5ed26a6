"""PyTorch's storages, which would reduce to the bytes of a whole pickle file."""

import importlib
import pickle
import sys
from collections.abc import Callable
from typing import Any


def _untyped_storage(buffer: Any) -> Any:
    torch = importlib.import_module("torch")
    if not len(buffer):
        return torch.UntypedStorage(0)
    return torch.frombuffer(buffer, dtype=torch.uint8).untyped_storage()


def _typed_storage(untyped: Any, dtype: Any) -> Any:
    torch = importlib.import_module("torch")
    return torch.TypedStorage(wrap_storage=untyped, dtype=dtype, _internal=True)


# They are stored under names that trusting PyTorch covers.
FUNCTIONS: dict[str, Callable[..., Any]] = {
    "torch.<untyped storage>": _untyped_storage,
    "torch.<typed storage>": _typed_storage,
}


def reduce(value: Any) -> tuple[Any, ...] | None:
    """A storage on the CPU as one buffer, which tensors go on sharing. None for anything else."""
    module = sys.modules.get("torch.storage")
    if module and type(value) is module.TypedStorage:
        untyped = value._untyped_storage
        return (_typed_storage, (untyped, value.dtype)) if untyped.device.type == "cpu" else None
    if module and type(value) is module.UntypedStorage and value.device.type == "cpu":
        import ctypes

        size = value.nbytes()
        # The assignment holds on to the storage for longer than it uses this.
        data = (ctypes.c_ubyte * size).from_address(value.data_ptr()) if size else b""
        return _untyped_storage, (pickle.PickleBuffer(data),)
    return None
