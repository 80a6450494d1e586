"""Problems that a bundled model builds on demand, for a size. The translator builds them before the run."""

import importlib.util
import inspect
import io
import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any, Generic, TypeVar

from cosim.base import compiler
from cosim.export.convex.maps import Unsupported
from cosim.export.convex.records import Program, Records, is_cvxpy
from cosim.export.convex.solver import Solver

T = TypeVar("T")
BUILT = "_built_problems"  # the model's attribute that keeps them, which its __getstate__ must leave out


class BySize(Generic[T]):
    """As a class attribute, `self.name(size)` gives `cls(size)`, which holds a cvxpy `problem`.

    The class must depend on nothing outside its file, and each solve must set all its parameters. It is
    compiled once and kept in the cache, so that later runs need no cvxpy, in C or in Python.
    """

    def __init__(self, cls: Callable[[int], T]) -> None:
        self.cls = cls

    def __get__(self, model: Any, owner: type) -> Callable[[int], T]:
        return partial(self._for, model)

    def _for(self, model: Any, size: int) -> T:
        built = vars(model).setdefault(BUILT, {})
        if size not in built:
            try:
                holder = compiled(self.cls, size)
                holder.problem = Solver(holder.problem)
            except (Unsupported, compiler.NoCompiler):
                holder = self.cls(size)
            built[size] = holder
        if isinstance(solver := built[size].problem, Solver):  # a rollback replaces the model's arrays
            starts = vars(model).setdefault("_warm_starts", {})
            if len(starts.get(size, ())) != len(solver.warm_start):
                starts[size] = 0 * solver.warm_start
            solver.warm_start = starts[size]
        return built[size]  # type: ignore[no-any-return]


class ByModel(Generic[T]):
    """Decorates a method `(self, size)` whose problem may depend on the model.

    Python builds it again when the size or a further argument changes. C has one problem: for the
    parameters as they are, and for the size that the model's `_size_for(step)` gives.
    """

    def __init__(self, method: Callable[[Any, int], T]) -> None:
        self.method = method

    def __get__(self, model: Any, owner: type) -> Callable[..., T]:
        return partial(self._for, model)

    def _for(self, model: Any, *key: Any) -> T:
        if key not in vars(model).get(BUILT, ()):
            vars(model)[BUILT] = {key: self.method(model, key[0])}
        return vars(model)[BUILT][key]  # type: ignore[no-any-return]


def builds_problems(cls: type) -> bool:
    return any(isinstance(one, BySize | ByModel) for base in cls.__mro__ for one in vars(base).values())


def solves(problem: Any, solver: str) -> bool:
    """Whether a solve finds the optimum. `solver` is for cvxpy, which starts cold so that runs repeat."""
    if isinstance(problem, Solver):
        problem.solve()
        return problem.status == "optimal"
    from cvxpy.error import SolverError

    try:
        problem.solve(solver=solver, warm_start=False)
    except SolverError:
        return False
    return problem.status in ("optimal", "optimal_inaccurate")


def compiled(cls: Any, size: int) -> Any:
    """A new `cls(size)`, with records in the place of cvxpy's objects. Raises Unsupported or NoCompiler."""
    found = pickle.loads(_stored(cls, size))
    if isinstance(found, Unsupported):
        raise found
    return found


@cache
def _stored(cls: Any, size: int) -> bytes:
    def build(folder: Path) -> None:
        stream = io.BytesIO()
        try:
            _Pickler(stream).dump(cls(size))
            (folder / "problem.pickle").write_bytes(stream.getvalue())
        except Unsupported as refusal:
            (folder / "problem.pickle").write_bytes(pickle.dumps(refusal))

    files = [Path(inspect.getfile(cls)), *sorted(Path(__file__).parent.glob("*.py"))]
    content = {str(i): file.read_text("utf-8") for i, file in enumerate(files)}
    content |= {"problem": f"{cls.__module__} {cls.__qualname__} {size}"}
    content |= {library: _installation(library) for library in ("cvxpy", "numpy")}
    return (compiler.cached_build("problem", content, build) / "problem.pickle").read_bytes()


def _installation(library: str) -> str:
    """What tells one version from another, without the time that an import takes."""
    spec = importlib.util.find_spec(library)
    with suppress(OSError):
        return Path((spec and spec.origin) or "/").with_name("version.py").read_text("utf-8")
    return str(__import__(library).__version__)


class _Pickler(pickle.Pickler):
    def __init__(self, stream: io.BytesIO) -> None:
        super().__init__(stream)
        self._records = Records()

    def reducer_override(self, thing: Any) -> Any:
        if not is_cvxpy(thing):
            return NotImplemented
        record = self._records.of(thing)
        if isinstance(record, Program):
            record.constants = []
        return _same, (record,)  # other expressions are left out


def _same(record: object) -> object:
    return record
