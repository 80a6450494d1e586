/* A solver for convex quadratic and linear programs whose data are affine in some parameters:
 *
 *     minimise x'Px/2 + q'x + offset, with Cx = h in the first rows of C and Cx <= h in the others.
 *
 * It eliminates the equalities, and applies the dual active-set method of Goldfarb and Idnani (1983). Where
 * the cost is not strictly convex, it takes proximal steps (Rockafellar 1976), as Arnstrom, Bemporad and
 * Axehill (2022) do. Whatever it reports, it has first checked against P, q, C and h themselves: the
 * optimality conditions, a proof of infeasibility, or a ray along which the cost falls for ever. It
 * solves in units of its own choice if it finds none of these, or if the given units are plainly uneven.
 *
 * A result depends only on the parameters and the warm start. The workspace keeps factors from one solve to
 * the next, but only such as would be computed again to the same bits, so it is no part of a saved state.
 *
 * This file is part of cosim, under the MIT licence.
 */
#ifndef COSIM_ACTIVE_SET_H
#define COSIM_ACTIVE_SET_H

#include <math.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

typedef enum { QP_OPTIMAL, QP_INFEASIBLE, QP_UNBOUNDED, QP_FAILED } QpStatus;

typedef struct {
    int count; /* of rows */
    const int *start, *column;
    const double *value;
} QpRows;

typedef struct {
    int equalities;
    QpRows hessian, constraints; /* the patterns of P and C */
    QpRows matrix_map;           /* from the parameters to the entries of P, and then of C */
    QpRows vector_map;           /* from the parameters to q, h and the offset */
    QpRows result_map;           /* from x to the values that the model reads */
    int watched_count;
    const int *watched; /* the parameters on which the matrices depend */
} Qp;

typedef struct {
    int size, equalities, rows, freedom; /* freedom: how many variables the equalities leave free */
    QpRows P, C;
    int *of_P, *of_C, *of_vectors, *of_results; /* the row of each entry */
    double *Z;              /* its columns span the steps that keep the equalities, and Z'(P + damping)Z = I */
    int *z_first, *z_count; /* the part of each row that is not zero */
    QpRows T; /* row i of TC has a one in column pivot[i] and zeros in the other pivots, or is zero */
    double *matrices, *q, *h, *seen;
    double *row_size, *z_norm, *damping, largest_entry; /* the last is of P */
    int *pivot, *free_column, *uses;
    int factored_attempt; /* -1 if there are no factors */
    double factored_scale;
    bool has_matrices, is_damped, is_finite, is_at_zero, is_uneven;
    /* The working set. Its rows of CZ are R'Q, where Q has orthonormal rows. R[k] holds a column. */
    int count, clean; /* the first `clean` have been built by appending alone */
    int *working, *is_excluded;
    double *Q, *R, *multiplier;
    double *x, *centre, *step, *gradient, *terms, *dual, *normal, *overlap, *rates;
    double *product; /* Cx, once qp_descend has ended */
    double *tableau, *t_value;
    int *t_start, *t_column;
    double *column_power, *row_power, cost_power; /* scaling multiplies by two to these powers */
    double *pull, *weight;                        /* of each column, while they are chosen */
    double reach; /* the largest |x| on the way here, which bounds the rounding in x */
    int iterations, iterations_left;
} QpWork;

#ifndef QP_MOST_ITERATIONS /* of each attempt: changes of the working set, and Newton steps */
#define QP_MOST_ITERATIONS(w) (200 + 10 * ((w)->size + (w)->rows))
#endif
#define QP_TOLERANCE 1e-9 /* of a condition, relative to its terms */
#define QP_NOISE 1e-13    /* what rounding may leave of a term */
#define QP_DEPENDENT 1e-11
#define QP_FAINT 1e-6 /* a share so small that it hints at uneven units */

/* The proximal weights of each attempt, relative to a variable's curvature and to the cost's slope. */
#define QP_ATTEMPTS 3
static const double QP_DAMPING[QP_ATTEMPTS][2] = {{1e-7, 1e-3}, {1e-5, 1e-1}, {1e-10, 1e-7}};

/* How much the cost's entries count in each choice of units, against those of the constraints. */
#define QP_SCALINGS 2
static const double QP_COST_WEIGHT[QP_SCALINGS] = {0.01, 10};

/* Vectors and sparse rows */

static inline double qp_max(double a, double b) { return b > a ? b : a; }

static inline double qp_largest(const double *x, int n) {
    double even = 0, odd = n % 2 ? fabs(x[n - 1]) : 0;
    for (int i = 0; i + 2 <= n; i += 2) even = qp_max(even, fabs(x[i])), odd = qp_max(odd, fabs(x[i + 1]));
    return qp_max(even, odd);
}

static inline double qp_dot(const double *a, const double *b, int n) {
    if (n == 1) return a[0] * b[0];
    double sums[4] = {0, 0, 0, 0};
    int i = 0;
    for (; i + 4 <= n; i += 4)
        for (int k = 0; k < 4; k++) sums[k] += a[i + k] * b[i + k];
    double sum = (sums[0] + sums[2]) + (sums[1] + sums[3]);
    for (; i < n; i++) sum += a[i] * b[i];
    return sum;
}

static inline void qp_add(double *restrict to, double factor, const double *restrict x, int n) {
    int i = 0;
    if (factor == 0) return;
    for (; i + 4 <= n; i += 4)
        for (int k = 0; k < 4; k++) to[i + k] += factor * x[i + k];
    for (; i < n; i++) to[i] += factor * x[i];
}

static inline void qp_clear(double *x, size_t n) { memset(x, 0, n * sizeof *x); }

static inline double qp_row(const QpRows *m, int i, const double *x) {
    double sum = 0;
    for (int k = m->start[i]; k < m->start[i + 1]; k++) sum += m->value[k] * x[m->column[k]];
    return sum;
}

static inline double qp_row_terms(const QpRows *m, int i, const double *x) {
    double sum = 0;
    for (int k = m->start[i]; k < m->start[i + 1]; k++) sum += fabs(m->value[k] * x[m->column[k]]);
    return sum;
}

static inline void qp_add_row(double *to, double factor, const QpRows *m, int i) {
    if (factor == 0) return;
    for (int k = m->start[i]; k < m->start[i + 1]; k++) to[m->column[k]] += factor * m->value[k];
}

/* The first `count` rows times x. Most rows are short, so one loop over all entries is the quickest. */
static inline void qp_multiply(double *restrict to, const QpRows *m, const int *row, int count, const double *x) {
    qp_clear(to, count);
    for (int k = 0, end = m->start[count]; k < end; k++) to[row[k]] += m->value[k] * x[m->column[k]];
}

static void qp_list_rows(int *row, const QpRows *m) {
    for (int i = 0; i < m->count; i++)
        for (int k = m->start[i]; k < m->start[i + 1]; k++) row[k] = i;
}

static inline double *qp_Z(const QpWork *w, int j) { return w->Z + (size_t)j * w->freedom + w->z_first[j]; }

static inline void qp_add_to_normal(QpWork *w, double factor, int j) {
    qp_add(w->normal + w->z_first[j], factor, qp_Z(w, j), w->z_count[j]);
}

static inline double qp_row_size(const QpRows *m, int i) {
    return qp_largest(m->value + m->start[i], m->start[i + 1] - m->start[i]);
}

static QpRows qp_compress(const double *dense, int rows, int columns, size_t stride, int *start, int *column,
                          double *value) {
    int k = start[0] = 0;
    for (int i = 0; i < rows; start[++i] = k)
        for (int j = 0; j < columns; j++)
            if (dense[i * stride + j] != 0) column[k] = j, value[k++] = dense[i * stride + j];
    return (QpRows){rows, start, column, value};
}

/* The workspace */

/* Gives its size in bytes. With `memory`, which must be that long, it also sets it up there. */
static size_t qp_lay_out(const Qp *qp, void *memory) {
    QpWork counted, *w = memory ? memory : &counted;
    memset(w, 0, sizeof *w);
    size_t n = qp->hessian.count, m = qp->constraints.count, e = qp->equalities, used = sizeof *w;
#define QP_TAKE(field, length) \
    (w->field = memory ? (void *)((char *)memory + used) : NULL, used += (length) * sizeof *w->field)
    QP_TAKE(matrices, qp->matrix_map.count), QP_TAKE(q, n + m + 1), QP_TAKE(seen, qp->watched_count);
    QP_TAKE(row_size, m), QP_TAKE(z_norm, n), QP_TAKE(damping, n), QP_TAKE(multiplier, n), QP_TAKE(x, n);
    QP_TAKE(centre, n), QP_TAKE(step, n), QP_TAKE(gradient, n), QP_TAKE(terms, n), QP_TAKE(dual, e);
    QP_TAKE(normal, n), QP_TAKE(overlap, n), QP_TAKE(rates, n), QP_TAKE(Q, n * n), QP_TAKE(R, n * n);
    QP_TAKE(tableau, e * (n + e)), QP_TAKE(Z, n * n), QP_TAKE(t_value, e * e), QP_TAKE(product, m);
    QP_TAKE(column_power, n), QP_TAKE(row_power, m), QP_TAKE(pull, n), QP_TAKE(weight, n);
    QP_TAKE(pivot, e), QP_TAKE(free_column, n), QP_TAKE(uses, n), QP_TAKE(working, n), QP_TAKE(is_excluded, m);
    QP_TAKE(z_first, n), QP_TAKE(z_count, n), QP_TAKE(t_start, e + 1), QP_TAKE(t_column, e * e);
    QP_TAKE(of_P, qp->hessian.start[n]), QP_TAKE(of_C, qp->constraints.start[m]);
    QP_TAKE(of_vectors, qp->vector_map.start[n + m + 1]), QP_TAKE(of_results, qp->result_map.start[qp->result_map.count]);
#undef QP_TAKE
    if (memory) {
        w->size = (int)n, w->rows = (int)m, w->equalities = (int)e, w->h = w->q + n;
        w->P = qp->hessian, w->P.value = w->matrices;
        w->C = qp->constraints, w->C.value = w->matrices + qp->hessian.start[n];
        qp_clear(w->seen, qp->watched_count);
        qp_list_rows(w->of_P, &w->P), qp_list_rows(w->of_C, &w->C);
        qp_list_rows(w->of_vectors, &qp->vector_map), qp_list_rows(w->of_results, &qp->result_map);
    }
    return used;
}

static void qp_measure(QpWork *w) {
    for (int i = 0; i < w->rows; i++) {
        double size = qp_row_size(&w->C, i);
        w->row_size[i] = size > 0 ? size : 1;
    }
    w->largest_entry = qp_largest(w->P.value, w->P.start[w->size]);
}

/* Whether some variable is faint in every constraint that has it. The checks would overlook much of it. */
static bool qp_is_uneven(QpWork *w) {
    qp_clear(w->weight, w->size);
    for (int k = 0; k < w->C.start[w->rows]; k++)
        w->weight[w->C.column[k]] = qp_max(w->weight[w->C.column[k]], fabs(w->C.value[k]) / w->row_size[w->of_C[k]]);
    for (int j = 0; j < w->size; j++)
        if (w->weight[j] > 0 && w->weight[j] < QP_FAINT) return true;
    return false;
}

/* False if the data hold a NaN, or an infinity that is not the bound of an inequality. */
static bool qp_load(const Qp *qp, QpWork *w, const double *parameters) {
    for (int k = 0; k < qp->watched_count; k++) {
        if (memcmp(&w->seen[k], &parameters[qp->watched[k]], sizeof(double)) == 0) continue;
        w->seen[k] = parameters[qp->watched[k]], w->has_matrices = false;
    }
    if (!w->has_matrices) {
        w->factored_attempt = -1;
        for (int k = 0; k < qp->matrix_map.count; k++)
            if (!isfinite(w->matrices[k] = qp_row(&qp->matrix_map, k, parameters))) return false;
        qp_measure(w);
        w->is_uneven = qp_is_uneven(w);
        w->has_matrices = true;
    }
    qp_multiply(w->q, &qp->vector_map, w->of_vectors, qp->vector_map.count, parameters);
    w->is_finite = isfinite(qp_dot(w->q, w->q, qp->vector_map.count));
    for (int k = 0; !w->is_finite && k < qp->vector_map.count; k++) {
        bool is_bound = k >= w->size + w->equalities && k < w->size + w->rows;
        if (is_bound ? isnan(w->q[k]) : !isfinite(w->q[k])) return false;
    }
    return true;
}

/* Factors, which last for as long as the matrices do */

/* Of the entries that are large enough, the one whose variable is in the fewest equalities. */
static int qp_choose_pivot(const QpWork *w, const double *row) {
    double largest = qp_largest(row, w->size);
    int best = -1;
    for (int j = 0; j < w->size && largest > 0; j++) {
        if (fabs(row[j]) < (w->uses[j] == 1 ? 0.01 : 0.2) * largest) continue;
        if (best < 0 || w->uses[j] < w->uses[best] || (w->uses[j] == w->uses[best] && fabs(row[j]) > fabs(row[best])))
            best = j;
    }
    return best;
}

/* Gauss-Jordan elimination of the equalities. Gives T, and in Z a basis of the steps that keep them. */
static void qp_eliminate(QpWork *w) {
    const int n = w->size, e = w->equalities;
    const size_t width = (size_t)n + e;
    qp_clear(w->tableau, e * width);
    memset(w->uses, 0, n * sizeof *w->uses);
    for (int k = 0; k < w->C.start[e]; k++) w->uses[w->C.column[k]] += w->C.value[k] != 0;
    for (int i = 0; i < e; i++) {
        qp_add_row(w->tableau + i * width, 1, &w->C, i);
        w->tableau[i * width + n + i] = 1;
    }
    for (int i = 0; i < e; i++) {
        double *row = w->tableau + i * width;
        if (qp_largest(row, n) < QP_DEPENDENT * w->row_size[i]) qp_clear(row, n);
        int pivot = w->pivot[i] = qp_choose_pivot(w, row);
        if (pivot < 0) continue;
        double divisor = row[pivot];
        for (size_t j = 0; j < width; j++) row[j] /= divisor;
        for (int other = 0; other < e; other++) {
            double *target = w->tableau + other * width, factor = target[pivot];
            for (size_t j = 0; other != i && factor != 0 && j < width; j++) {
                double left = target[j] - factor * row[j];
                target[j] = fabs(left) <= QP_NOISE * fabs(target[j]) ? 0 : left;
            }
        }
        w->uses[pivot] = -1;
    }
    w->T = qp_compress(w->tableau + n, e, e, width, w->t_start, w->t_column, w->t_value);
    w->freedom = 0;
    for (int j = 0; j < n; j++)
        if (w->uses[j] >= 0) w->free_column[w->freedom++] = j;
    const size_t f = w->freedom;
    qp_clear(w->Z, n * f);
    for (size_t k = 0; k < f; k++) w->Z[w->free_column[k] * f + k] = 1;
    for (int i = 0; i < e; i++)
        for (size_t k = 0; w->pivot[i] >= 0 && k < f; k++)
            w->Z[w->pivot[i] * f + k] = -w->tableau[i * width + w->free_column[k]];
}

/* The upper Cholesky factor, in R, of the Hessian on the basis in Z. False if that is not clearly definite. */
static bool qp_cholesky(QpWork *w, int attempt, double scale) {
    const int f = w->freedom;
    double *curvature = w->rates, *product = w->normal;
    qp_clear(w->R, (size_t)f * f), qp_clear(curvature, f), qp_clear(w->damping, w->size);
    for (int a = 0; a < w->size; a++) {
        const double *basis = w->Z + (size_t)a * f;
        qp_clear(product, f);
        for (int k = w->P.start[a]; k < w->P.start[a + 1]; k++) {
            qp_add(product, w->P.value[k], w->Z + (size_t)w->P.column[k] * f, f);
            for (int i = 0; w->P.column[k] == a && i < f; i++) curvature[i] += w->P.value[k] * basis[i] * basis[i];
        }
        for (int i = 0; i < f; i++) qp_add(w->R + (size_t)i * f + i, basis[i], product + i, f - i);
    }
    for (int i = 0; i < f; i++) {
        double *row = w->R + (size_t)i * f;
        if (w->is_damped) {
            bool is_flat = attempt > 0 || curvature[i] <= QP_NOISE * scale;
            row[i] += w->damping[w->free_column[i]] =
                QP_DAMPING[attempt][0] * curvature[i] + is_flat * QP_DAMPING[attempt][1] * scale;
        }
        if (!(row[i] > (w->is_damped ? 0 : QP_TOLERANCE * curvature[i]))) return false;
        double root = sqrt(row[i]);
        for (int j = i; j < f; j++) row[j] /= root;
        for (int j = i + 1; j < f; j++) qp_add(w->R + (size_t)j * f + j, -row[j], row + j, f - j);
    }
    return true;
}

static bool qp_factor(QpWork *w, int attempt) {
    int exponent;
    if (w->factored_attempt == attempt && !w->is_damped) return true;
    frexp(qp_max(qp_largest(w->q, w->size), 1e-3 * w->largest_entry), &exponent);
    double scale = ldexp(1, exponent / 4 * 4); /* in coarse steps, so that the factors seldom change with q */
    if (w->factored_attempt == attempt && w->factored_scale == scale) return true;
    w->factored_attempt = -1, w->clean = 0;
    qp_eliminate(w);
    w->is_damped = false;
    if (attempt > 0 || !qp_cholesky(w, attempt, scale)) {
        w->is_damped = true;
        if (!qp_cholesky(w, attempt, scale)) return false;
    }
    const int f = w->freedom;
    for (int a = 0; a < w->size; a++) {
        double *z = w->Z + (size_t)a * f;
        for (int i = 0; i < f; i++) {
            const double *row = w->R + (size_t)i * f;
            if (z[i] != 0) z[i] /= row[i];
            qp_add(z + i + 1, -z[i], row + i + 1, f - i - 1);
        }
        w->z_norm[a] = sqrt(qp_dot(z, z, f));
        int first = 0, end = f;
        while (first < end && z[first] == 0) first++;
        while (first < end && z[end - 1] == 0) end--;
        w->z_first[a] = first, w->z_count[a] = end - first;
    }
    w->factored_attempt = attempt, w->factored_scale = scale;
    return true;
}

/* The working set */

static inline double *qp_Q(const QpWork *w, int k) { return w->Q + (size_t)k * w->freedom; }
static inline double *qp_R(const QpWork *w, int k) { return w->R + (size_t)k * w->freedom; }

/* Moves what `normal` has along the rows of Q into `overlap`. */
static void qp_project(QpWork *w) {
    for (int k = 0; k < w->count; k++) {
        double along = qp_dot(qp_Q(w, k), w->normal, w->freedom);
        qp_add(w->normal, -along, qp_Q(w, k), w->freedom);
        w->overlap[k] += along;
    }
}

/* Splits a constraint into `overlap` and `normal`. Gives the length of the latter: 0 if it is dependent. */
static double qp_split(QpWork *w, int row) {
    qp_clear(w->normal, w->freedom), qp_clear(w->overlap, w->count);
    for (int k = w->C.start[row]; k < w->C.start[row + 1]; k++)
        qp_add_to_normal(w, w->C.value[k], w->C.column[k]);
    double whole = qp_dot(w->normal, w->normal, w->freedom);
    qp_project(w);
    if (qp_dot(w->normal, w->normal, w->freedom) < 0.01 * whole) qp_project(w); /* digits have cancelled */
    double length = sqrt(qp_dot(w->normal, w->normal, w->freedom));
    return w->count < w->freedom && length > QP_DEPENDENT * qp_row_terms(&w->C, row, w->z_norm) ? length : 0;
}

/* Appends the constraint that was split last. */
static void qp_append(QpWork *w, int row, double length, double multiplier) {
    const int k = w->count++;
    for (int j = 0; j < w->freedom; j++) qp_Q(w, k)[j] = w->normal[j] / length;
    memcpy(qp_R(w, k), w->overlap, k * sizeof(double));
    qp_R(w, k)[k] = length;
    w->working[k] = row, w->multiplier[k] = multiplier, w->is_excluded[row] = true;
    w->clean += w->clean == k;
}

static inline void qp_rotate(double *a, double *b, double cosine, double sine) {
    double first = cosine * *a + sine * *b;
    *b = cosine * *b - sine * *a, *a = first;
}

static void qp_remove(QpWork *w, int position) {
    w->is_excluded[w->working[position]] = false;
    if (position < w->clean) w->clean = position;
    w->count--;
    for (int k = position; k < w->count; k++) {
        memcpy(qp_R(w, k), qp_R(w, k + 1), (k + 2) * sizeof(double));
        w->working[k] = w->working[k + 1], w->multiplier[k] = w->multiplier[k + 1];
    }
    for (int k = position; k < w->count; k++) { /* Givens rotations make R triangular again */
        double a = qp_R(w, k)[k], b = qp_R(w, k)[k + 1], length = sqrt(a * a + b * b);
        double cosine = a / length, sine = b / length, *upper = qp_Q(w, k), *lower = qp_Q(w, k + 1);
        for (int j = k; j < w->count; j++) qp_rotate(qp_R(w, j) + k, qp_R(w, j) + k + 1, cosine, sine);
        for (int j = 0; j < w->freedom; j++) qp_rotate(upper + j, lower + j, cosine, sine);
    }
}

/* `warm` holds the size of a working set, and then its rows. If the problem needs scaling, it has -1 less the size. */
static void qp_start(QpWork *w, const int64_t *warm, bool is_cold) {
    const int64_t stored = warm[0] < 0 ? -1 - warm[0] : warm[0];
    const int64_t wanted = is_cold || stored > w->size ? 0 : stored, *rows = warm + 1;
    int kept = 0;
    while (kept < wanted && kept < w->clean && w->working[kept] == rows[kept] && isfinite(w->h[rows[kept]])) kept++;
    w->count = w->clean = kept;
    memset(w->is_excluded, 0, w->rows * sizeof *w->is_excluded);
    for (int k = kept; k < wanted; k++) {
        if (rows[k] < w->equalities || rows[k] >= w->rows || !isfinite(w->h[rows[k]])) continue;
        double length = qp_split(w, (int)rows[k]);
        if (length > 0) qp_append(w, (int)rows[k], length, 0);
    }
    qp_clear(w->multiplier, w->count), qp_clear(w->x, w->size), qp_clear(w->centre, w->size);
    w->is_at_zero = true;
}

/* Solves R rates = overlap. */
static void qp_find_rates(QpWork *w) {
    memcpy(w->rates, w->overlap, w->count * sizeof(double));
    for (int k = w->count - 1; k >= 0; k--) {
        w->rates[k] /= qp_R(w, k)[k];
        qp_add(w->rates, -w->rates[k], qp_R(w, k), k);
    }
}

static void qp_move_against_normal(QpWork *w, double length) {
    for (int j = 0; j < w->size; j++) w->x[j] -= length * qp_dot(qp_Z(w, j), w->normal + w->z_first[j], w->z_count[j]);
    w->reach = qp_max(w->reach, qp_largest(w->x, w->size));
}

/* The checks. They trust none of the factors, which only suggest the equalities' multipliers. */

static inline void qp_add_force(QpWork *w, double multiplier, int row) {
    for (int k = w->C.start[row]; multiplier != 0 && k < w->C.start[row + 1]; k++) {
        w->gradient[w->C.column[k]] += multiplier * w->C.value[k];
        w->terms[w->C.column[k]] += fabs(multiplier * w->C.value[k]);
    }
}

/* Whether `dual` can be added to, so that the equalities balance what is in `gradient`. */
static bool qp_balances(QpWork *w, double scale) {
    for (int i = 0; i < w->equalities; i++)
        if (w->pivot[i] >= 0) qp_add_row(w->dual, -w->gradient[w->pivot[i]], &w->T, i);
    for (int k = 0, end = w->C.start[w->equalities]; k < end; k++) {
        double force = w->dual[w->of_C[k]] * w->C.value[k];
        w->gradient[w->C.column[k]] += force, w->terms[w->C.column[k]] += fabs(force);
    }
    double noise = QP_NOISE * qp_max(scale, qp_largest(w->terms, w->size));
    for (int j = 0; j < w->size; j++)
        if (!(fabs(w->gradient[j]) <= QP_TOLERANCE * w->terms[j] + noise)) return false;
    return true;
}

static inline double qp_allowance(const QpWork *w, int row, double largest_x) {
    return QP_TOLERANCE * qp_row_terms(&w->C, row, w->x) + w->row_size[row] * (0.1 * QP_TOLERANCE + QP_NOISE * largest_x);
}

static bool qp_is_feasible(const QpWork *w) {
    double largest = qp_largest(w->x, w->size);
    for (int i = 0; i < w->rows; i++) {
        double excess = i < w->equalities ? fabs(w->product[i] - w->h[i]) : w->product[i] - w->h[i];
        if (!(excess <= 0.1 * QP_TOLERANCE * w->row_size[i]) && !(excess <= qp_allowance(w, i, largest))) return false;
    }
    return isfinite(largest);
}

/* The conditions of Karush, Kuhn and Tucker, and the duality gap. */
static bool qp_is_optimal(QpWork *w, double *cost) {
    double largest = qp_largest(w->x, w->size), quadratic = 0, linear = 0, size = 0;
    qp_clear(w->gradient, w->size), qp_clear(w->terms, w->size);
    for (int k = 0, end = w->P.start[w->size]; k < end; k++) {
        double force = w->P.value[k] * w->x[w->P.column[k]];
        w->gradient[w->of_P[k]] += force, w->terms[w->of_P[k]] += fabs(force);
    }
    for (int j = 0; j < w->size; j++) {
        double curved = w->gradient[j];
        w->gradient[j] = curved + w->q[j];
        w->terms[j] = fabs(curved) + fabs(w->q[j]) + QP_NOISE / QP_TOLERANCE * w->terms[j];
        quadratic += curved * w->x[j], linear += w->q[j] * w->x[j], size += fabs(w->q[j] * w->x[j]);
    }
    *cost = 0.5 * quadratic + linear + w->h[w->rows];
    for (int k = 0; k < w->count; k++) {
        int row = w->working[k];
        if (!(w->h[row] - w->product[row] <= qp_allowance(w, row, largest))) return false;
        qp_add_force(w, qp_max(0, w->multiplier[k]), row);
    }
    qp_clear(w->dual, w->equalities);
    double scale = qp_max(w->largest_entry, qp_largest(w->q, w->size));
    if (!qp_balances(w, scale)) return scale == 0 && qp_is_feasible(w);
    double gap = fabs(qp_dot(w->gradient, w->x, w->size));
    return gap <= 100 * QP_TOLERANCE * (fabs(quadratic) + size) + 10 * QP_NOISE * scale * (1 + largest) && qp_is_feasible(w);
}

/* Farkas' lemma: weighted constraints that add up to 0 <= a negative number. They are the inequality `row`
   less `rates` times the working set, or else the equalities that elimination has cancelled in `row`. */
static bool qp_proves_infeasible(QpWork *w, int row) {
    const bool is_equality = row < w->equalities;
    double bound = 0, size = 0, weight = 0;
    qp_clear(w->gradient, w->size), qp_clear(w->terms, w->size), qp_clear(w->dual, w->equalities);
    if (is_equality) qp_add_row(w->dual, qp_row(&w->T, row, w->h) > 0 ? -1 : 1, &w->T, row);
    for (int k = 0; !is_equality && k <= w->count; k++) {
        int i = k < w->count ? w->working[k] : row;
        double share = k < w->count ? qp_max(0, -w->rates[k]) : 1;
        qp_add_force(w, share, i);
        bound += share * w->h[i], size += fabs(share * w->h[i]), weight += share * w->row_size[i];
    }
    if (!qp_balances(w, 100 * weight)) return false;
    for (int i = 0; i < w->equalities; i++) {
        bound += w->dual[i] * w->h[i], size += fabs(w->dual[i] * w->h[i]);
        weight += fabs(w->dual[i]) * w->row_size[i];
    }
    return bound < -QP_TOLERANCE * (size + 0.1 * weight);
}

/* Whether `step` keeps every constraint and lowers the cost without curvature, from a feasible x. */
static bool qp_proves_unbounded(const QpWork *w) {
    double length = qp_largest(w->step, w->size), size = 0;
    for (int j = 0; j < w->size; j++) {
        if (!(fabs(qp_row(&w->P, j, w->step)) <= QP_DEPENDENT * length * qp_row_size(&w->P, j))) return false;
        size += fabs(w->q[j]) * (fabs(w->step[j]) + 1e-3 * length);
    }
    for (int i = 0; i < w->rows; i++) {
        double rise = qp_row(&w->C, i, w->step);
        double allowed = QP_TOLERANCE * qp_row_terms(&w->C, i, w->step) + 10 * QP_NOISE * length * w->row_size[i];
        if (isfinite(w->h[i]) && !((i < w->equalities ? fabs(rise) : rise) <= allowed)) return false;
    }
    return qp_dot(w->q, w->step, w->size) < -10 * QP_TOLERANCE * size && qp_is_feasible(w);
}

/* The method */

/* Goes to the best point on the working set. It starts from residuals, so a second call refines the first. */
static void qp_newton(QpWork *w) {
    if (w->is_at_zero) qp_clear(w->dual, w->equalities);
    else qp_multiply(w->dual, &w->C, w->of_C, w->equalities, w->x);
    w->is_at_zero = false;
    for (int i = 0; i < w->equalities; i++) w->dual[i] = w->h[i] - w->dual[i];
    for (int i = 0; i < w->equalities; i++)
        if (w->pivot[i] >= 0) w->x[w->pivot[i]] += qp_row(&w->T, i, w->dual);
    qp_multiply(w->gradient, &w->P, w->of_P, w->size, w->x);
    qp_add(w->gradient, 1, w->q, w->size);
    for (int j = 0; w->is_damped && j < w->size; j++) w->gradient[j] += w->damping[j] * (w->x[j] - w->centre[j]);
    for (int k = 0; k < w->count; k++) qp_add_row(w->gradient, w->multiplier[k], &w->C, w->working[k]);
    qp_clear(w->normal, w->freedom), qp_clear(w->overlap, w->count);
    for (int j = 0; j < w->size; j++) qp_add_to_normal(w, w->gradient[j], j);
    qp_project(w);
    for (int k = 0; k < w->count; k++) {
        double slack = w->h[w->working[k]] - qp_row(&w->C, w->working[k], w->x);
        w->rates[k] = (slack - qp_dot(qp_R(w, k), w->rates, k)) / qp_R(w, k)[k];
        qp_add(w->normal, -w->rates[k], qp_Q(w, k), w->freedom);
        w->overlap[k] += w->rates[k];
    }
    qp_find_rates(w);
    qp_add(w->multiplier, -1, w->rates, w->count);
    qp_move_against_normal(w, 1);
}

static int qp_most_violated(QpWork *w) {
    int found = -1;
    qp_multiply(w->product, &w->C, w->of_C, w->rows, w->x);
    double worst = 0.001 * QP_TOLERANCE + 0.1 * QP_NOISE * w->reach;
    for (int i = w->equalities; i < w->rows; i++) {
        double excess = w->product[i] - w->h[i];
        if (excess > worst * w->row_size[i] && !w->is_excluded[i]) found = i, worst = excess / w->row_size[i];
    }
    return found;
}

/* Brings a violated constraint into the working set, and drops those that it relieves. False if none can. */
static bool qp_enforce(QpWork *w, int row) {
    for (double multiplier = 0;; w->iterations_left--) {
        double length = qp_split(w, row), excess = qp_max(0, qp_row(&w->C, row, w->x) - w->h[row]);
        double step = length > 0 ? excess / (length * length) : INFINITY;
        double noise = QP_DEPENDENT * qp_row_terms(&w->C, row, w->z_norm);
        int blocking = -1;
        qp_find_rates(w);
        for (int k = 0; k < w->count; k++) {
            if (!(w->rates[k] > 0 && w->multiplier[k] < step * w->rates[k])) continue;
            if (length > 0 || w->rates[k] * qp_row_terms(&w->C, w->working[k], w->z_norm) > noise)
                blocking = k, step = qp_max(0, w->multiplier[k]) / w->rates[k];
        }
        if (blocking < 0 && length == 0) return false;
        if (length > 0) qp_move_against_normal(w, step);
        qp_add(w->multiplier, -step, w->rates, w->count);
        multiplier += step;
        if (blocking < 0) {
            qp_append(w, row, length, multiplier);
            return true;
        }
        qp_remove(w, blocking);
    }
}

/* Minimises the cost with its proximal term, as far as iterations are left. False if it is infeasible. */
static bool qp_descend(QpWork *w) {
    w->reach = 0;
    for (int before = -1; before != w->count; w->iterations_left--) {
        qp_newton(w);
        before = w->count;
        for (int k = w->count - 1; k >= 0; k--)
            if (w->multiplier[k] < 0) qp_remove(w, k);
    }
    memset(w->is_excluded, 0, w->rows * sizeof *w->is_excluded);
    for (int k = 0; k < w->count; k++) w->is_excluded[w->working[k]] = true;
    for (int row; (row = qp_most_violated(w)) >= 0 && w->iterations_left > 0; w->iterations_left--) {
        if (qp_enforce(w, row)) continue;
        if (qp_proves_infeasible(w, row)) return false;
        w->is_excluded[row] = true; /* it is violated by rounding, or else the last check fails */
    }
    return true;
}

/* Proximal steps creep along an edge on which the cost hardly falls. This goes to its end at once. */
static void qp_extrapolate(QpWork *w) {
    double slope = 0, curvature = 0, largest = qp_largest(w->x, w->size);
    for (int j = 0; j < w->size; j++) {
        slope += w->step[j] * (qp_row(&w->P, j, w->x) + w->q[j]);
        curvature += w->step[j] * qp_row(&w->P, j, w->step);
    }
    double length = curvature > 0 ? -slope / curvature : INFINITY;
    bool is_blocked = false;
    for (int i = w->equalities; i < w->rows && slope < 0; i++) {
        double rise = qp_row(&w->C, i, w->step);
        double room = qp_max(0, w->h[i] - qp_row(&w->C, i, w->x)) + qp_allowance(w, i, largest);
        if (rise > 0 && room < length * rise) length = room / rise, is_blocked = true;
    }
    if (slope < 0) qp_add(w->x, length < 1e3 || (is_blocked && length < 1e6) ? length : 1e3, w->step, w->size);
}

static QpStatus qp_iterate(QpWork *w, double *cost) {
    for (int i = 0; i < w->equalities; i++)
        if (w->pivot[i] < 0 && qp_proves_infeasible(w, i)) return QP_INFEASIBLE;
    for (int round = 1; w->iterations_left > 0 && (w->is_damped || round < 10); round++) {
        if (!qp_descend(w)) return QP_INFEASIBLE;
        if (qp_is_optimal(w, cost)) return QP_OPTIMAL;
        if (!w->is_damped) continue;
        for (int j = 0; j < w->size; j++) w->step[j] = w->x[j] - w->centre[j];
        if (qp_proves_unbounded(w)) return QP_UNBOUNDED;
        if (round % 3 == 0) qp_extrapolate(w); /* the rounds between let the curved directions settle */
        memcpy(w->centre, w->x, w->size * sizeof(double));
    }
    return QP_FAILED;
}

static QpStatus qp_attempt(QpWork *w, int attempt, const int64_t *warm, double *cost) {
    if (!qp_factor(w, attempt)) return QP_FAILED;
    qp_start(w, warm, attempt > 0);
    w->iterations_left = QP_MOST_ITERATIONS(w);
    QpStatus status = qp_iterate(w, cost);
    w->iterations += QP_MOST_ITERATIONS(w) - w->iterations_left;
    return status;
}

static QpStatus qp_solve_as_given(QpWork *w, const int64_t *warm, double *cost) {
    QpStatus status = QP_FAILED;
    for (int attempt = 0; attempt < QP_ATTEMPTS && status == QP_FAILED; attempt++)
        status = qp_attempt(w, attempt, warm, cost);
    return status;
}

/* Whether qp_is_optimal has taken a variable's whole cost for rounding. It may be real, but in a small unit. */
static bool qp_overlooks_a_cost(const QpWork *w) {
    for (int j = 0; j < w->size; j++) {
        if (w->q[j] == 0 || fabs(w->gradient[j]) <= QP_FAINT * w->terms[j]) continue;
        if (qp_row_size(&w->P, j) <= QP_FAINT * w->largest_entry) return true;
    }
    return false;
}

/* Scaling. Its factors are powers of two, so the scaled problem is exactly the same problem. */

static inline bool qp_has_size(double entry) { return entry != 0 && isfinite(entry); }

/* Lets an entry ask for the power of its column that brings it to 1, given the power of its row. */
static inline void qp_pull(QpWork *w, int j, double weight, double exponent) {
    w->pull[j] -= weight * exponent, w->weight[j] += weight;
}

/* Gives each row the power that centres its entries on 1, and returns the same for h as a column. */
static double qp_balance_rows(QpWork *w, double h_power) {
    double h_sum = 0, h_count = 0;
    for (int i = 0; i < w->rows; i++) {
        const bool has_bound = qp_has_size(w->h[i]);
        double sum = has_bound ? ilogb(w->h[i]) + h_power : 0, count = has_bound;
        for (int k = w->C.start[i]; k < w->C.start[i + 1]; k++)
            if (w->C.value[k] != 0) sum += ilogb(w->C.value[k]) + w->column_power[w->C.column[k]], count++;
        w->row_power[i] = count ? -sum / count : 0;
        if (count < 2 || isinf(w->h[i])) continue; /* such a row says nothing of any size */
        if (has_bound) h_sum -= ilogb(w->h[i]) + w->row_power[i], h_count++;
        for (int k = w->C.start[i]; k < w->C.start[i + 1]; k++)
            if (w->C.value[k] != 0) qp_pull(w, w->C.column[k], 1, ilogb(w->C.value[k]) + w->row_power[i]);
    }
    return h_count ? h_sum / h_count : h_power;
}

/* The same for the cost, as one row of q and the diagonal of P. */
static void qp_balance_cost(QpWork *w, double h_power, double weight) {
    for (int is_pulling = 0; is_pulling < 2; is_pulling++) {
        double sum = 0, count = 0;
        for (int j = 0; j < w->size; j++) {
            if (w->q[j] != 0) {
                sum += ilogb(w->q[j]) + w->column_power[j], count++;
                if (is_pulling) qp_pull(w, j, weight, ilogb(w->q[j]) + w->cost_power);
            }
            for (int k = w->P.start[j]; k < w->P.start[j + 1]; k++) {
                if (w->P.column[k] != j || w->P.value[k] == 0) continue;
                double exponent = ilogb(w->P.value[k]) - h_power;
                sum += exponent + 2 * w->column_power[j], count++;
                if (is_pulling) qp_pull(w, j, 4 * weight, (exponent + w->cost_power) / 2);
            }
        }
        w->cost_power = count ? -sum / count : 0;
    }
}

/* Brings the entries near 1 by least squares on their exponents (Curtis and Reid 1972). h takes part, as it
   tells the variables' sizes. Unlike a balance of the largest entries, this hardly depends on the given units. */
static void qp_choose_units(QpWork *w, double cost_weight) {
    double h_power = 0, change = 1;
    qp_clear(w->column_power, w->size);
    for (int sweep = 0; sweep < 500 && change > 0.005; sweep++) {
        qp_clear(w->pull, w->size), qp_clear(w->weight, w->size);
        qp_balance_cost(w, h_power, cost_weight);
        double before = h_power;
        h_power = qp_balance_rows(w, h_power), change = fabs(h_power - before);
        for (int j = 0; j < w->size; j++) {
            double power = w->weight[j] ? w->pull[j] / w->weight[j] : h_power;
            change = qp_max(change, fabs(power - w->column_power[j])), w->column_power[j] = power;
        }
    }
    for (int j = 0; j < w->size; j++) w->column_power[j] = floor(w->column_power[j] - h_power + 0.5);
    for (int i = 0; i < w->rows; i++) w->row_power[i] = floor(w->row_power[i] + h_power + 0.5);
    w->cost_power = floor(w->cost_power + h_power + 0.5);
}

/* False if that was not exact, as the number has left the range of doubles. */
static inline bool qp_shift(double *number, double power) {
    const double before = *number;
    *number = ldexp(before, (int)power);
    return ldexp(*number, -(int)power) == before;
}

static bool qp_scale(QpWork *w) {
    const double *column = w->column_power;
    const int curved = w->P.start[w->size];
    bool is_exact = true;
    for (int k = 0; k < curved; k++)
        is_exact &= qp_shift(&w->matrices[k], w->cost_power + column[w->of_P[k]] + column[w->P.column[k]]);
    for (int k = 0; k < w->C.start[w->rows]; k++)
        is_exact &= qp_shift(&w->matrices[curved + k], w->row_power[w->of_C[k]] + column[w->C.column[k]]);
    for (int j = 0; j < w->size; j++) is_exact &= qp_shift(&w->q[j], w->cost_power + column[j]);
    for (int i = 0; i < w->rows; i++) is_exact &= qp_shift(&w->h[i], w->row_power[i]);
    qp_measure(w);
    w->factored_attempt = -1;
    return is_exact;
}

/* Brings back all that qp_is_optimal reads of a solution. */
static void qp_unscale(QpWork *w) {
    for (int j = 0; j < w->size; j++) qp_shift(&w->x[j], w->column_power[j]);
    for (int i = 0; i < w->rows; i++) qp_shift(&w->product[i], -w->row_power[i]);
    for (int k = 0; k < w->count; k++) qp_shift(&w->multiplier[k], w->row_power[w->working[k]] - w->cost_power);
    for (int i = 0; i < w->equalities; i++)
        for (int k = w->t_start[i]; w->pivot[i] >= 0 && k < w->t_start[i + 1]; k++)
            qp_shift(&w->t_value[k], w->row_power[w->t_column[k]] + w->column_power[w->pivot[i]]);
}

/* An optimum must pass the check in both units. The workspace is left with the given data and no factors. */
static QpStatus qp_solve_scaled(const Qp *qp, QpWork *w, const double *parameters, const int64_t *warm, double *cost) {
    for (int scaling = 0; scaling < QP_SCALINGS; scaling++) {
        qp_choose_units(w, QP_COST_WEIGHT[scaling]);
        for (int attempt = 0; attempt < QP_ATTEMPTS; attempt++) {
            QpStatus status = qp_scale(w) ? qp_attempt(w, attempt, warm, cost) : QP_FAILED;
            w->has_matrices = false;
            qp_load(qp, w, parameters);
            if (status == QP_OPTIMAL) qp_unscale(w);
            if (status == QP_OPTIMAL ? qp_is_optimal(w, cost) : status != QP_FAILED) return status;
        }
    }
    return QP_FAILED;
}

/* The last of the `parameters` is 1. `warm` has room for one number more than there are variables, and starts
   as zeros. `results` and `cost` mean something only if the status is QP_OPTIMAL. */
static QpStatus qp_solve(const Qp *qp, QpWork *w, const double *parameters, int64_t *warm, double *results,
                         double *cost) {
    w->iterations = 0;
    if (!qp_load(qp, w, parameters)) return QP_FAILED;
    for (int i = w->equalities; !w->is_finite && i < w->rows; i++)
        if (w->h[i] == -INFINITY) return QP_INFEASIBLE;
    const bool scales_first = w->is_uneven || warm[0] < 0; /* failing is slow, so what has worked comes first */
    QpStatus status = scales_first ? qp_solve_scaled(qp, w, parameters, warm, cost) : QP_FAILED;
    bool needs_scaling = status != QP_FAILED;
    if (status == QP_FAILED) status = qp_solve_as_given(w, warm, cost);
    if (!scales_first && (status == QP_FAILED || (status == QP_OPTIMAL && qp_overlooks_a_cost(w)))) {
        needs_scaling = status == QP_FAILED;
        status = qp_solve_scaled(qp, w, parameters, warm, cost);
        if (status == QP_FAILED && !needs_scaling) status = qp_solve_as_given(w, warm, cost);
    }
    if (status != QP_OPTIMAL) return status;
    warm[0] = needs_scaling ? -1 - w->count : w->count;
    for (int k = 0; k < w->count; k++) warm[k + 1] = w->working[k];
    qp_multiply(results, &qp->result_map, w->of_results, qp->result_map.count, w->x);
    return status;
}

#endif
