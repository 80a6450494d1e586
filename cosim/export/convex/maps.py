"""A cvxpy problem in the standard form of `active_set.h`, whose data are linear in its parameters."""

import io
import pickle
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

# The solver's factors are dense. Beyond these sizes, cvxpy's sparse solvers are the better choice.
MOST_VARIABLES = 2000
MOST_CONSTRAINTS = 10_000
MOST_LINEAR = 500  # variables that the equalities leave free, in an LP: its working set is always full
_SIGNS = {"nonneg": 1, "pos": 1, "nonpos": -1, "neg": -1}
_PROBE = 2.0**100  # so large that an offset takes no digits from a slope
_ONLY = "and C solves only linear and quadratic programs"
_NOT_DPP = (
    "the problem is not DPP, so cvxpy compiles it again for each solve. Give each product or quotient of "
    "parameters a parameter of its own. Write quad_form(x - parameter, Q) as sum_squares(L.T @ (x - "
    "parameter)), with L = np.linalg.cholesky(Q)."
)


class Unsupported(Exception):
    """Why the solver cannot take a problem."""


@dataclass(frozen=True)
class Rows:
    """A sparse matrix, row by row. A pattern has no values."""

    start: NDArray[np.int64]
    column: NDArray[np.int64]
    value: NDArray[np.float64] | None


@dataclass(frozen=True)
class Maps:
    """The fields of the C type Qp.

    The maps take the elements of the problem's parameters and then a 1. The results are the elements of its
    variables. Both are in the problem's order, and each array is in C's order.
    """

    equalities: int
    hessian: Rows
    constraints: Rows
    matrix_map: Rows
    vector_map: Rows
    result_map: Rows

    @property
    def size(self) -> int:
        return len(self.hessian.start) - 1

    @property
    def matrices(self) -> dict[str, Rows]:
        return {name: one for name, one in vars(self).items() if isinstance(one, Rows)}

    @property
    def watched(self) -> NDArray[np.int64]:
        return np.unique(self.matrix_map.column)


def sign_of(leaf: Any) -> int:
    """1 or -1 if a cvxpy variable or parameter is declared never to have the other sign."""
    return sum({sign for name, sign in _SIGNS.items() if leaf.attributes[name]})


def check_parameter(parameter: Any) -> None:
    others = [
        name
        for name, setting in parameter.attributes.items()
        if name not in _SIGNS and setting is not None and setting is not False
    ]
    if others or type(parameter).__name__ != "Parameter":
        kind = f"declared with {others[0]}=" if others else f"a {type(parameter).__name__}"
        raise Unsupported(f"the parameter {parameter.name()} is {kind}. Use a plain or a signed one.")


def maps_of(problem: Any) -> Maps:
    import cvxpy as cp
    from cvxpy.error import DPPError

    _check(problem)
    problem = _private_copy(problem)
    # A constraint for each variable shows how cvxpy has stored it, whatever its attributes.
    markers = [cp.Parameter(variable.shape) for variable in problem.variables()]
    shown = [variable == marker for variable, marker in zip(problem.variables(), markers, strict=True)]
    marked: Any = cp.Problem(problem.objective, [*problem.constraints, *shown])
    parameters = [*problem.parameters(), *markers]
    trial = _set_trial_values(parameters)
    with warnings.catch_warnings(action="ignore"):
        try:
            data = marked.get_problem_data(cp.CLARABEL, enforce_dpp=True)[0]
        except DPPError:  # is_dpp() lets some quadratic forms pass
            raise Unsupported(_NOT_DPP) from None
        except Exception as error:
            raise Unsupported(f"cvxpy cannot compile the problem: {error}") from None
    rows, size = data["A"].shape
    if data["dims"].zero + data["dims"].nonneg != rows:
        raise Unsupported(f"the problem needs a cone, as a 2-norm or a quadratic constraint does, {_ONLY}.")
    marker_count = sum(marker.size for marker in markers)
    _check_size(size, rows - marker_count)
    try:
        tensors = _tensors(data, parameters, trial)
    except (AttributeError, KeyError, ValueError):
        raise Unsupported("cosim cannot read the parameter maps of this version of cvxpy.") from None
    maps = _assembled(*tensors, data["dims"].zero, marker_count)
    if not len(maps.hessian.column) and size - maps.equalities > MOST_LINEAR:
        raise Unsupported(
            f"the problem is too large for the solver in C, which takes LPs of {MOST_LINEAR} variables."
        )
    return maps


def affine_maps(expression: Any) -> list[tuple[Any, Rows]]:
    """An expression's elements as a sum of maps: one for each variable and parameter, and for None a 1."""
    import cvxpy as cp
    from scipy import sparse

    leaves = [*expression.variables(), *expression.parameters()]
    twins: dict[int, Any] = {id(leaf): cp.Variable(leaf.shape) for leaf in leaves}
    twin = expression.tree_copy(twins)
    if not twin.is_affine() or twin.is_complex() or sum(leaf.size for leaf in leaves) > MOST_CONSTRAINTS:
        raise Unsupported(
            "C has the value only of an affine expression. Work this out from its variables' values."
        )
    for one in twins.values():
        one.value = np.zeros(one.shape)
    offset = np.ravel(twin.value).astype(float)
    found = [(None, _rows(sparse.csr_array(offset[:, None])))]
    for leaf in leaves:
        columns = []
        for position in range(leaf.size):
            twins[id(leaf)].value = _PROBE * (np.arange(leaf.size) == position).reshape(leaf.shape)
            columns.append(sparse.csc_array((np.ravel(twin.value) - offset)[:, None] / _PROBE))
        twins[id(leaf)].value = np.zeros(leaf.shape)
        found.append((leaf, _rows(sparse.hstack(columns))))
    return found


def _check(problem: Any) -> None:
    if problem.is_mixed_integer():
        raise Unsupported(f"the problem has integer variables, {_ONLY}.")
    if not problem.is_dcp():
        raise Unsupported("cvxpy cannot show that the problem is convex. Follow its DCP rules.")
    if not problem.is_dpp():
        raise Unsupported(_NOT_DPP)
    if not problem.variables() or any(variable.is_complex() for variable in problem.variables()):
        raise Unsupported("the problem needs variables, and all must be real.")
    for parameter in problem.parameters():
        check_parameter(parameter)
    _check_size(sum(variable.size for variable in problem.variables()), 0)


def _check_size(variables: int, constraints: int) -> None:
    if variables > MOST_VARIABLES or constraints > MOST_CONSTRAINTS:
        raise Unsupported(
            f"the problem is too large for the solver in C, which takes {MOST_VARIABLES:,} variables, with "
            f"those that cvxpy adds, and {MOST_CONSTRAINTS:,} constraints."
        )


class _WithoutCaches(pickle.Pickler):
    def reducer_override(self, thing: Any) -> Any:
        if not hasattr(thing, "_lazy_canonical_form"):
            return NotImplemented
        state = {name: one for name, one in vars(thing).items() if name != "_lazy_canonical_form"}
        return object.__new__, (type(thing),), state


def _private_copy(problem: Any) -> Any:
    """Compiling leaves ids in the expressions. A deep copy makes them stale, and cvxpy then crashes."""
    stream = io.BytesIO()
    try:
        _WithoutCaches(stream).dump((problem.objective, problem.constraints))
        return type(problem)(*pickle.loads(stream.getvalue()))
    except Exception as error:
        raise Unsupported(f"the problem cannot be copied ({error}).") from None


def _set_trial_values(parameters: Sequence[Any]) -> NDArray[np.float64]:
    generator = np.random.default_rng(0)
    for one in parameters:
        one.value = (sign_of(one) or 1) * generator.uniform(1.0, 2.0, one.shape)
    return np.concatenate([*(np.ravel(one.value) for one in parameters), [1.0]])


def _tensors(data: Any, parameters: Sequence[Any], trial: NDArray[np.float64]) -> tuple[Any, Any, Any]:
    """The maps to P, to [q offset] and to [-C h], with a row for each entry, column after column.

    They are no public part of cvxpy, so they are checked against the data that it made of the trial values.
    """
    from scipy import sparse

    program, (rows, size) = data["param_prob"], data["A"].shape
    first = program.param_id_to_col
    columns = [
        first[one.id] + np.arange(one.size).reshape(one.shape, order="F").ravel() for one in parameters
    ]
    order = np.concatenate([*columns, [program.total_param_size]])
    hessian = getattr(program, "P", None)
    hessian = sparse.csc_array((size * size, len(order))) if hessian is None else hessian
    linear = program.q if hasattr(program, "q") else program.c
    tensors = [sparse.coo_array(sparse.csc_array(one)[:, order]) for one in (hessian, linear, program.A)]
    wanted = [
        data.get("P", sparse.csc_array((size, size))),
        sparse.csc_array(data["c"][:, None]),
        sparse.hstack([-data["A"], sparse.csc_array(data["b"][:, None])]),
    ]
    for tensor, matrix, height in zip(tensors, wanted, (size, size + 1, rows), strict=True):
        tensor.eliminate_zeros()
        place = np.divmod(tensor.row, height)[::-1]
        shape = (height, tensor.shape[0] // height)
        made = sparse.csr_array((tensor.data * trial[tensor.col], place), shape)[: matrix.shape[0]]
        given = sparse.csr_array(matrix)
        for one in (made, given):
            np.clip(one.data, -1e300, 1e300, out=one.data)  # a bound may be infinite
        if not (abs(made - given) - 1e-9 * (abs(made) + abs(given))).max() <= 1e-12:
            raise ValueError
    return tensors[0], tensors[1], tensors[2]


def _assembled(hessian: Any, linear: Any, affine: Any, equalities: int, marker_count: int) -> Maps:
    from scipy import sparse

    size, width = linear.shape[0] - 1, linear.shape[1]
    height = affine.shape[0] // (size + 1)
    markers = np.arange(width - 1 - marker_count, width - 1)
    real = np.setdiff1d(np.arange(width), markers)

    def picked(tensor: Any, entries: NDArray[np.int64]) -> Any:
        """These rows of a tensor that has far too many to hold them all."""
        present, row = np.unique(tensor.row, return_inverse=True)
        compact = sparse.csr_array((tensor.data, (row, tensor.col)), (len(present) + 1, width))
        return compact[np.where(np.isin(entries, present), np.searchsorted(present, entries), len(present))]

    def pattern(row: NDArray[np.int64], column: NDArray[np.int64], count: int) -> Any:
        return sparse.csr_array((np.ones(len(row)), (row, column)), (count, size))

    column, row = np.divmod(affine.row.astype(np.int64), height)
    in_matrix = column < size
    bounds = picked(affine, size * height + np.arange(height))
    marks = sparse.csc_array(bounds[:, markers])
    kept = np.setdiff1d(np.arange(height), marks.indices)
    constraints = pattern(row[in_matrix], column[in_matrix], height)[kept]
    i, j = constraints.nonzero()
    of_constraints = -picked(affine, j.astype(np.int64) * height + kept[i])

    is_fixed = in_matrix & (affine.col == width - 1)
    fixed = sparse.csr_array((affine.data[is_fixed], (row[is_fixed], column[is_fixed])), (height, size))
    results = sparse.diags_array(-1.0 / marks.data) @ fixed[marks.indices]

    i, j = np.divmod(hessian.row.astype(np.int64), size)
    curved = pattern(np.r_[i, j], np.r_[j, i], size)
    i, j = (index.astype(np.int64) for index in curved.nonzero())
    of_hessian = (picked(hessian, i * size + j) + picked(hessian, j * size + i)) / 2.0

    costs = sparse.csr_array(linear)
    return Maps(
        equalities - marker_count,
        Rows(curved.indptr.astype(np.int64), curved.indices.astype(np.int64), None),
        Rows(constraints.indptr.astype(np.int64), constraints.indices.astype(np.int64), None),
        _rows(sparse.vstack([of_hessian, of_constraints], "csr")[:, real]),
        _rows(sparse.vstack([costs[:size], bounds[kept], costs[size:]], "csr")[:, real]),
        _rows(results),
    )


def _rows(matrix: Any) -> Rows:
    matrix = matrix.tocsr().sorted_indices()
    if np.isnan(matrix.data).any():
        raise Unsupported("a constant in the problem is not a number.")
    return Rows(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data)
