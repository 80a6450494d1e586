/* cvxpy's parameters, variables and problems, for models that were translated from Python. */
#ifndef COSIM_PROBLEMS_H
#define COSIM_PROBLEMS_H

#include "active_set.h"

/* An instance begins with its slots. Each is used with one type only. */
#define PY_SLOTS(type, first) ((type *)fault->instance + (first))

static inline void py_check_parameter(const double *values, int count, int sign, WHERE) {
    for (int i = 0; i < count; i++) {
        if (UNLIKELY(isnan(values[i]))) py_raise(AT(line), "ValueError: a cvxpy parameter cannot be NaN");
        if (UNLIKELY(sign && sign * values[i] < -1e-10))
            py_raise(AT(line), "ValueError: this cvxpy parameter cannot be %s", sign > 0 ? "negative" : "positive");
    }
}

/* `outcome` gets the problem's status and value. The first solve allocates the workspace. */
static inline QpStatus py_solve(const Qp *qp, py_int site, const double *parameters, int sense, py_boxed *outcome,
                                py_int *warm, double *results, WHERE) {
    static const char *const words[] = {"optimal", "infeasible", "unbounded", "solver_error"};
    bool is_new = site >= fault->sites || !fault->scratch[site];
    QpWork *work = py_scratch(site, is_new ? (py_int)(qp_lay_out(qp, NULL) / 8 + 1) : 0, AT(line));
    double cost = 0;
    if (!work) return QP_FAILED;
    if (is_new) qp_lay_out(qp, work);
    QpStatus status = qp_solve(qp, work, parameters, warm, results, &cost);
    if (UNLIKELY(status == QP_FAILED))
        py_message(fault, LOG_ONCE,
                   "%s:%d: the solver in C has found no result. If the problem's data are finite, its scaling is the "
                   "likely cause. Choose units that bring its numbers near 1, or solve it with cvxpy: use "
                   "native=False, or export it with --python. Further failures are not logged.",
                   source, line);
    if (status != QP_OPTIMAL) cost = status == QP_INFEASIBLE ? INFINITY : -INFINITY;
    outcome[0] = py_text(words[status]);
    outcome[1] = status == QP_FAILED ? PY_NONE : sense * cost;
    return status;
}

/* Whether the variable has a value. As in cvxpy, rounding does not give it the wrong sign. */
static inline bool py_result(py_int status, const double *results, int count, int sign, double *values) {
    for (int i = 0; status == QP_OPTIMAL && i < count; i++) values[i] = sign * results[i] < 0 ? 0 : results[i];
    return status == QP_OPTIMAL;
}

#endif
