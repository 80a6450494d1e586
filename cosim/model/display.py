"""How a model shows in a notebook: its variables, with their present values."""

import inspect
from collections.abc import Iterator
from html import escape
from typing import Any

from cosim.model.derived import is_marked

_GROUPS = {"parameter": "Parameters", "input": "Inputs", "output": "Outputs", "local": "States"}
_LEFT = 'style="text-align:left; padding:2px 8px"'
_LONGEST_VALUE = 80


def model_html(model: Any) -> str:
    """Values that differ from the class's defaults are bold. `model` is a Model, which imports this."""
    cls = type(model)
    rows: dict[str, list[str]] = {causality: [] for causality in _GROUPS}
    for name, declaration, value, is_changed in _variables(model, ""):
        text = escape(_shown(value, declaration.choices))
        unit = "" if declaration.unit == "1" else declaration.unit
        cells = (f"<code>{escape(name)}</code>", f"<b>{text}</b>" if is_changed else text, escape(unit))
        row = "".join(f"<td {_LEFT}>{cell}</td>" for cell in (*cells, escape(declaration.description)))
        rows[declaration.causality].append(f"<tr>{row}</tr>")
    groups = "".join(
        f"<details{'' if causality == 'local' else ' open'}><summary>{_GROUPS[causality]} ({len(found)})"
        f"</summary><table>{''.join(found)}</table></details>"
        for causality, found in rows.items()
        if found
    )
    about = escape(inspect.cleandoc(cls.__doc__ or "").partition("\n\n")[0])
    heading = f"<b>{escape(cls.__name__)}</b>{' (sampled)' if model.sampled else ''}"
    return f'<div class="tex2jax_ignore mathjax_ignore"><p>{heading}<br>{about}</p>{groups}</div>'


def _variables(model: Any, prefix: str, default: Any = None) -> Iterator[tuple[str, Any, Any, bool]]:
    """Of a nested model only the parameters, since its ports are not the outer model's."""
    for name, member in model._members.items():
        value = vars(model).get(name, member)
        if hasattr(member, "_members"):
            yield from _variables(value, f"{prefix}{name}.", getattr(default, name, member))
        elif not prefix or member.causality == "parameter":
            usual = getattr(default, name, member.default)
            value = usual if value is member else value  # a constructor that has not called Model's
            is_changed = not is_marked(value) and _shown(value, ()) != _shown(usual, ())
            yield prefix + name, member, value, is_changed


def _shown(value: Any, choices: tuple[str, ...]) -> str:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        text = f"[{', '.join(_shown(item, choices) for item in value[:_LONGEST_VALUE])}]"
    elif isinstance(value, int) and 0 <= value < len(choices):
        text = choices[value]
    else:
        text = f"{value:.9g}" if isinstance(value, float) else str(value)
    return text if len(text) <= _LONGEST_VALUE else f"{text[: _LONGEST_VALUE - 1]}…"
