"""Pickles Python objects for a worker, with the user's own code: a script's, a notebook's or a module's."""

import io
import linecache
import marshal
import sys
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle

from cosim.assembly.fingerprint import is_ours
from cosim.base.errors import LIBRARY_FOLDERS, SetupError, explain


class Parcel:
    """In the process that made it, `open` gives the object itself. In any other, it gives a new copy."""

    def __init__(self, content: Any) -> None:
        self._content = content
        stream = io.BytesIO()
        pickler = _Pickler(stream)
        try:
            pickler.dump(content)
        except Exception as error:
            raise SetupError(
                f"The system cannot be sent to the workers ({explain(error)}). Open files and connections in "
                "initialize(), and not in __init__ or in a global variable that a model uses."
            ) from None
        finally:
            for module in pickler.by_value:
                cloudpickle.unregister_pickle_by_value(module)
        self._pickled = stream.getvalue()
        # The translator needs a model's source, and a notebook's cell is in no file.
        self._cells = {file: linecache.getlines(file) for file in pickler.files}

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_content": None}

    def open(self) -> Any:
        if self._content is not None:  # unpickling here would overwrite the methods of the user's classes
            return self._content
        for file, lines in self._cells.items():
            linecache.cache[file] = (sum(map(len, lines)), None, lines, file)
        return cloudpickle.loads(self._pickled)


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def __init__(self, stream: io.BytesIO) -> None:
        super().__init__(stream, protocol=5)
        self.files: set[str] = set()
        self.by_value: list[ModuleType] = []

    def reducer_override(self, thing: object) -> Any:
        if isinstance(thing, CodeType):
            self.files.add(thing.co_filename)
            return marshal.loads, (marshal.dumps(thing),)  # cloudpickle would drop the file's name
        module = sys.modules.get(thing.__module__) if isinstance(thing, type | FunctionType) else thing
        if isinstance(module, ModuleType) and module not in self.by_value and _is_users(module):
            cloudpickle.register_pickle_by_value(module)
            self.by_value.append(module)
        return super().reducer_override(thing)


def _is_users(module: ModuleType) -> bool:
    """Importing it again would miss what the program has changed in it, and on a cluster it is not there."""
    file, name = vars(module).get("__file__") or "", module.__name__
    return (
        file.endswith(".py")
        and sys.modules.get(name) is module
        and name not in ("__main__", *cloudpickle.list_registry_pickle_by_value())
        and not (is_ours(Path(file)) or file.startswith(LIBRARY_FOLDERS))
        and not {"site-packages", "dist-packages"} & set(Path(file).parts)
    )
