"""An object's attributes as they are now, to be put back later."""

import io
import pickle
from typing import Any

import cloudpickle


class Snapshot:
    """A deep copy that also reaches into closures, as ``copy.deepcopy`` does not.

    Objects of the ``fixed`` types never change, so they are shared and not copied.
    """

    def __init__(self, owner: Any, fixed: tuple[type, ...]) -> None:
        shared = {id(owner): owner}

        class Pickler(cloudpickle.Pickler):
            def persistent_id(self, part: Any) -> int | None:
                if part is owner or isinstance(part, (type, *fixed)):
                    shared[id(part)] = part
                    return id(part)
                return None

        content = io.BytesIO()
        Pickler(content).dump(vars(owner))
        self._content = content.getvalue()
        del shared[id(owner)]
        self._shared = shared

    def restore(self, owner: Any) -> None:
        """To the same object, or to another of its kind."""
        shared = self._shared

        class Unpickler(pickle.Unpickler):
            def persistent_load(self, key: int) -> Any:
                return shared.get(key, owner)

        owner.__dict__ = Unpickler(io.BytesIO(self._content)).load()
