"""isinstance(), where the answer is known before the run."""

import enum
import sys

from cosim.export.translate import forms
from cosim.export.translate.frame import Frame
from cosim.export.translate.values import (
    Array,
    Const,
    Group,
    Instance,
    Refusal,
    Scalar,
    Tensor,
    Value,
    is_plain,
)


def is_instance(frame: Frame, value: Value, wanted: Value) -> Value:
    group = forms.opened(wanted)
    options = group.items if isinstance(group, Group) else (group,)
    classes = tuple(one.value for one in options if isinstance(one, Const) and isinstance(one.value, type))
    if isinstance(value, Scalar) and any(isinstance(cls, enum.EnumType) for cls in classes):
        classes = ()
    answers = {issubclass(cls, classes) for cls in _possible(frame, value)}
    if len(classes) < len(options) or len(answers) != 1:
        raise Refusal("the class of this value is not known before the run. Compare it with None, or use ==.")
    frame.discard(value)
    return Const(answers.pop())


def _possible(frame: Frame, value: Value) -> list[type]:
    """The classes that Python may have here. None are given if that is not known."""
    match value:
        case Const():
            return [type(value.value)]
        case Instance(after=None):
            return [value.struct.cls]
        case Tensor(may_be_list=False):
            return [sys.modules["numpy"].ndarray]
        case Group() if value.sort in (list, tuple, dict):
            return [value.sort]
        case Array(writable=True):
            return [list]
        case Scalar():  # C's float may stand for any of them
            names = "" if is_plain(value) or not frame.tracks_numpy else "float64 int64 bool_ ndarray"
            return [float, int, bool, *(getattr(sys.modules["numpy"], name) for name in names.split())]
    return []
