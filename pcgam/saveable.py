"""How a term, a prior or a family declares what a saved fit keeps of it."""

import dataclasses
from typing import ClassVar


class Saveable:
    """A dataclass whose fields are saved.

    `saved_as` maps a field to its key in the file, so that the field can be renamed later. It adds
    to what the parent classes declare. A field that is not in it is saved under its own name.
    """

    saved_as: ClassVar[dict[str, str]] = {}

    @classmethod
    def saved_keys(cls) -> dict[str, str]:
        """Return the key of every field."""
        if not dataclasses.is_dataclass(cls):
            return {}
        declared = {}
        # The furthest ancestor comes first, so that a subclass's key replaces its parent's.
        for parent in reversed(cls.__mro__):
            declared.update(vars(parent).get("saved_as", {}))
        names = [field.name for field in dataclasses.fields(cls)]
        return {name: declared.get(name, name) for name in names}
