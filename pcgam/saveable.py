"""How a term, a prior or a family declares what a saved fit keeps of it."""

import dataclasses
from typing import Any, ClassVar


class Saveable:
    """A dataclass whose fields are saved.

    `saved_as` maps a field to its key in the file, so that the field can be renamed later. It adds
    to what the parent classes declare. A field that is not in it is saved under its own name.
    """

    saved_as: ClassVar[dict[str, str]] = {}

    @classmethod
    def saved_keys(cls) -> dict[str, str]:
        """Return the key of every field."""
        kind: Any = cls
        declared = {}
        for parent in reversed(cls.__mro__):
            declared.update(vars(parent).get("saved_as", {}))
        fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
        return {field.name: declared.get(field.name, field.name) for field in fields}
