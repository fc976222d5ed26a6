"""What is read in place of an object that needs something which this process does not trust."""

from collections.abc import Callable
from typing import Any, NoReturn


class Unusable:
    """Every use of it says what is missing."""

    __slots__ = ()

    def _excuse(self) -> str:
        raise NotImplementedError


def _refusal(name: str) -> Callable[..., NoReturn]:
    def refuse(self: Unusable, /, *arguments: Any, **keywords: Any) -> NoReturn:
        raise TypeError(self._excuse())

    refuse.__name__ = name
    return refuse


_UNARY = "abs bool call contains delitem enter exit float getitem index invert iter len neg next"
_BINARY = "add and floordiv matmul mod mul or pow sub truediv xor"
for _name in f"{_UNARY} setitem lt le gt ge {_BINARY} r{_BINARY.replace(' ', ' r')}".split():
    setattr(Unusable, f"__{_name}__", _refusal(f"__{_name}__"))
