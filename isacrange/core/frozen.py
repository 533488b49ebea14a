"""Values that never change, and whose constructor checks what a user gives."""

from typing import Any, Self


class Frozen:
    """Fields are declared on the class, with their defaults. `of` and `changed` check no value, and are for ours."""

    @classmethod
    def of(cls, **fields: Any) -> Self:
        made = object.__new__(cls)
        made._set(**fields)
        return made

    def changed(self, **fields: Any) -> Self:
        """A copy with these fields replaced."""
        made = object.__new__(type(self))
        vars(made).update(vars(self))
        made._set(**fields)
        return made

    def _set(self, **fields: Any) -> None:
        unknown = fields.keys() - type(self).__annotations__.keys()
        if unknown:
            raise TypeError(f"{type(self).__name__} has no field {unknown.pop()}")
        vars(self).update(fields)

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"a {type(self).__name__} cannot be changed: make a new one")
