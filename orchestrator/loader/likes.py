"""Fills in the components of a scenario that are `like` others."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from cosim.base.errors import SetupError, suggest
from cosim.model.declaration import Declaration, Model, members
from orchestrator.loader.classes import load_model
from orchestrator.loader.documents import merged
from orchestrator.schema import Component


def with_likes(components: Mapping[str, Component]) -> dict[str, Component]:
    """Each with its original's keys beneath its own. With another model, it takes only parameters."""

    def filled(name: str, path: tuple[str, ...]) -> Component:
        own = components[name]
        if own.like is None:
            return own
        if own.like not in components:
            raise SetupError(
                f"{name}: there is no component {own.like!r} to be like. {suggest(own.like, components)}"
            )
        if own.like in (*path, name):
            raise SetupError(
                f"{' is like '.join((*path, name, own.like))}. Give one of them a model instead."
            )
        original = filled(own.like, (*path, name))
        if not (original.model or original.fmu) or own.table or own.study or own.device:
            raise SetupError(f"{name}: only a model or an FMU can be like another.")
        keys = {key: getattr(own, key) for key in own.model_fields_set}
        has_kind = bool(own.model or own.fmu)
        if has_kind and (own.model, own.fmu) != (original.model, original.fmu):
            return own.model_copy(update={"parameters": _beneath(_shared(original, own), own.parameters)})
        keys["parameters"] = _beneath(original.parameters, own.parameters)
        if original.costs is not None:
            keys["costs"] = merged(original.costs, own.costs or {})
        return original.model_copy(update=keys)

    return {name: filled(name, ()) for name in components}


def _beneath(theirs: dict[str, Any], own: dict[str, Any]) -> dict[str, Any]:
    """Its own are set last, since `cell` and `cell.capacity` may name one value."""
    both = merged(theirs, own)
    return {key: both[key] for key in (*(key for key in theirs if key not in own), *own)}


def _shared(original: Component, own: Component) -> dict[str, Any]:
    """The original's parameters that the other model has too, in the same unit."""
    with suppress(SetupError):  # loading the component reports that
        if original.model and own.model:
            theirs, ours = (members(load_model(spec, Path())) for spec in (original.model, own.model))
            return {
                key: value
                for key, value in original.parameters.items()
                if (name := key.partition(".")[0].partition("[")[0]) in theirs.keys() & ours.keys()
                and _kind(theirs[name]) == _kind(ours[name])
            }
    return {}


def _kind(member: Declaration | Model) -> object:
    return member.unit if isinstance(member, Declaration) else type(member)
