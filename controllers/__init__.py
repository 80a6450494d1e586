"""Provisional: finds public classes by search."""

import importlib
import re
from pathlib import Path
from typing import Any


def __getattr__(name: str) -> Any:
    root = Path(__file__).parent
    for path in root.rglob("*.py"):
        if re.search(rf"^class {name}\(", path.read_text(), re.M):
            module = ".".join((__name__, *path.relative_to(root).with_suffix("").parts))
            return getattr(importlib.import_module(module), name)
    raise AttributeError(name)
