"""A hash of what a bundled model computes, which its wording and the layout of its files do not change."""

import ast
import hashlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from cosim.base.version import MODEL_PACKAGES

Place = tuple[str, str]  # a module, and a name in it


@dataclass(frozen=True)
class _Module:
    definitions: dict[str, ast.stmt]
    imports: dict[str, Place]


@cache
def equations_hash(root: Path, module: str, name: str) -> str:
    """Of the class, and of every definition in the bundled packages below `root` that it leads to."""
    places, forms = list(_resolved(root, module, name)), []
    for module, name in places:
        definition = _module(root, module).definitions[name]
        forms.append(repr(_bare(definition)))
        for used in _dotted_names(definition):
            places += [place for place in _resolved(root, module, *used) if place not in places]
    return hashlib.sha256("".join(sorted(forms)).encode()).hexdigest()[:32]


def _resolved(root: Path, module: str, name: str, *attributes: str) -> Iterator[Place]:
    """Where this name is defined, if that is in a bundled package."""
    if module.partition(".")[0] not in MODEL_PACKAGES:
        return
    scope = _module(root, module)
    if name in scope.definitions:
        yield module, name
    elif scope.imports.get(name, (module, name)) != (module, name):
        yield from _resolved(root, *scope.imports[name], *attributes)
    elif attributes:
        yield from _resolved(root, f"{module}.{name}", *attributes)


def _dotted_names(definition: ast.stmt) -> Iterator[tuple[str, ...]]:
    for node in ast.walk(definition):
        if isinstance(node, ast.Name):
            yield (node.id,)
        elif isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name):
            yield node.value.id, node.attr


@cache
def _module(root: Path, name: str) -> _Module:
    path = root.joinpath(*name.split("."))
    file = next((one for one in (path / "__init__.py", path.with_suffix(".py")) if one.is_file()), None)
    tree = ast.parse(file.read_bytes() if file else "")
    imports = {
        alias.asname or alias.name: (node.module or "", alias.name)
        for node in ast.walk(tree)
        if isinstance(node, ast.ImportFrom)
        for alias in node.names
    }
    definitions = {name: node for node in tree.body for name in _defined(node)}
    return _Module(definitions, imports)


def _defined(node: ast.stmt) -> list[str]:
    if isinstance(node, ast.FunctionDef | ast.ClassDef):
        return [node.name]
    targets = node.targets if isinstance(node, ast.Assign) else [getattr(node, "target", ast.Pass())]
    return [name.id for target in targets for name in ast.walk(target) if isinstance(name, ast.Name)]


def _bare(node: object) -> object:
    """The syntax without imports, docstrings, descriptions and messages, alike in every version of Python."""
    match node:
        case list():
            return [form for form in map(_bare, node) if form is not None]
        case ast.Import() | ast.ImportFrom() | ast.Expr(value=ast.Constant()):
            return None
        case ast.keyword(arg="description" | "warning") | ast.JoinedStr():
            return None
        case ast.AnnAssign(target=ast.Name(id="_default_sources")):  # a connection, and no equation
            return None
        case ast.Constant(value=str(text)) if " " in text:
            return None
        case ast.AST():
            fields = {name: _bare(value) for name, value in ast.iter_fields(node)}
            return type(node).__name__, {
                name: form for name, form in fields.items() if form not in (None, [])
            }
    return node
