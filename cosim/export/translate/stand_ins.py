# mypy: allow-untyped-defs, allow-untyped-calls
"""Objects that take the place of a set, a dict that grows or a random generator. They keep to the subset."""

import math
import random
from collections import Counter, defaultdict

from cosim.export.translate.python_generators import Random, Twister
from cosim.export.translate.substitutes import is_number, refuse
from cosim.model.generators import global_generators, is_generator


def made_for(thing: object, name: str) -> object | None:
    """Each container gets a class of its own, as the objects of a class have one C type."""
    if is_generator(thing) and not any(thing is one for one in global_generators().values()):
        if type(thing) is random.Random:
            *words, position = thing.getstate()[1]
            return Random(Twister(words, position), vars(thing)["gauss_next"])
        from cosim.export.translate import numpy_generators

        return numpy_generators.made_for(thing)
    if not isinstance(thing, set | dict) or thing:
        return None
    cls = {set: Set, dict: Dict, Counter: Tally, defaultdict: DefaultDict}.get(type(thing))
    factory = getattr(thing, "default_factory", int)
    if cls and factory is list:
        return Logs()
    return (
        type(name, (cls,), {"zero": factory(), "py_home": name})()
        if cls and factory in (int, float, bool)
        else None
    )


class _Keys:
    def __init__(self):
        self.known, self.highest = [], [-math.inf]

    def _find(self, key):
        """From the end, and not at all for a number above the rest, so that a log by time stays quick."""
        if self.known and not (is_number(key) and key > self.highest[0]):
            for i in range(len(self.known) - 1, -1, -1):
                if self.known[i] == key:
                    return i
        return -1

    def _add(self, key):
        self.known.append(key)
        if not is_number(key) or key > self.highest[0]:
            self.highest[0] = float(key) if is_number(key) else math.inf

    def __contains__(self, key):
        return self._find(key) >= 0

    def __len__(self):
        return len(self.known)


def _remove(items, position):
    for i in range(position, len(items) - 1):
        items[i] = items[i + 1]
    items.pop()


class Set(_Keys):
    def add(self, key):
        if key not in self:
            self._add(key)

    def discard(self, key):
        if key in self:
            _remove(self.known, self._find(key))

    def remove(self, key):
        if key not in self:
            raise KeyError("the set does not have this member")
        self.discard(key)

    def clear(self):
        self.known.clear()

    def __iter__(self):
        refuse("the order of a set is Python's own. Loop over all possible members, and test each with `in`.")


class Dict(_Keys):
    def __init__(self):
        super().__init__()
        self.held = []

    def _place(self, key):
        place = self._find(key)
        if place < 0:
            raise KeyError("the dict does not have this key")
        return place

    def __getitem__(self, key):
        return self.held[self._place(key)]

    def __setitem__(self, key, value):
        place = self._find(key)
        if place < 0:
            self._add(key)
            self.held.append(value)
        else:
            self.held[place] = value

    def __delitem__(self, key):
        place = self._place(key)
        _remove(self.known, place)
        _remove(self.held, place)

    def get(self, key, default=None):
        place = self._find(key)
        return default if place < 0 else self.held[place]

    def setdefault(self, key, default=None):
        if key not in self:
            self[key] = default
        return self[key]

    def pop(self, key, *default):
        value = self.get(key, *default) if default else self.held[self._place(key)]
        if key in self:
            del self[key]
        return value

    def clear(self):
        self.known.clear()
        self.held.clear()

    def __iter__(self):
        return iter(self.known)

    keys = __iter__

    def values(self):
        return iter(self.held)

    def items(self):
        return zip(self.known, self.held)  # noqa: B905


class DefaultDict(Dict):
    zero: float

    def __getitem__(self, key):
        if key not in self:
            self[key] = self.zero
        return self.get(key, self.zero)


class Tally(Dict):
    def __getitem__(self, key):
        return self.get(key, 0)

    def __delitem__(self, key):
        if key in self:
            Dict.__delitem__(self, key)


class Logs:
    """A defaultdict of lists that the model only appends to."""

    def __getitem__(self, key):
        return self

    def append(self, item):
        pass
