/* Runs a plan through the FMUs' own FMI functions. plan.py says what each operation means, and
 * operations.py and python_runner.py hold the same arithmetic in Python. structs.py mirrors the structs. */
#include <math.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#if defined EXPORT /* a packed system includes this file */
#elif defined _WIN32
#define EXPORT __declspec(dllexport)
#else
#define EXPORT __attribute__((visibility("default")))
#endif
#if defined __GNUC__
#define RARELY(condition) __builtin_expect(!!(condition), 0)
#define INLINE static inline __attribute__((always_inline))
#define OUT_OF_LINE static __attribute__((noinline))
#else
#define RARELY(condition) (condition)
#define INLINE static inline
#define OUT_OF_LINE static
#endif

enum Kind {
    PYTHON, PUBLISH, READ_TABLE, CONVERT, INTEGRATE, MEAN, REMEMBER, DELAY, DISTURB, APPLY, REQUIRE, TREND,
    EXTRAPOLATE, FETCH, STEP, RECORD, LOOP, BATCH, SHARED_STEP,
    PLAIN_STEP /* a STEP of FMI 2 that sets only reals, gets only reals in place, and saves no state */
};
enum Function {
    ADD, MULTIPLY, DIVIDE, MODULO, POWER, LESS, AT_MOST, EQUAL, LEAST, GREATEST, ABS, SQRT, EXP, LOG, SIN, COS,
    FLOOR, CEIL, ROUND, SELECT
};
enum Reason { RETURNED, PYTHON_IS_DUE, STEP_NEEDS_PYTHON, TRANSFER_FAILED, NOT_A_NUMBER };
enum { FMI_WARNING = 1, FMI_DISCARD };
enum { SLOPES = -2 }; /* in place of a version, for fmi2SetRealInputDerivatives */
typedef struct Loop Loop;
typedef struct Pool Pool;

typedef struct {
    int64_t now, until;
    volatile int64_t pause;
    int64_t rows, row_limit;
    double t;
    int64_t is_final; /* noSetFMUStatePriorToCurrentPoint */
} Control;

/* One getter or setter call. FMI 2 functions take no count of values. */
typedef struct {
    void *function;
    const unsigned *references;
    const int32_t *slots;
    double *in_place; /* where the slots adjoin and hold the FMU's own type, so that nothing is copied */
    int32_t n_references, n_values, ctype, version;
} Transfer;

typedef struct {
    int32_t kind, source, target, state;
    /* STEP and FETCH. What a PLAIN_STEP needs comes first, to share cache lines. */
    void *handle, *do_step;
    double dt;
    int64_t last;
    Transfer set, get; /* with no values if there is nothing to move */
    const Transfer *setters, *getters, *end;
    double last_dt;
    int32_t version, saves_state;
    void *get_state, *free_state, **saved_state;
    const double *python_from;
    /* when it is due */
    int64_t due_every;
    int32_t lazy, setting;
    /* the other operations */
    int64_t period, count, lead, row, batch;
    double gain, offset, ahead, span, stop, grain, low, high;
    double cost; /* of a SHARED_STEP, in nanoseconds */
    const double *times, *values, *slopes, *integrals;
    const int32_t *slots;
    const Loop *loop;
} Op;

/* What went out of the ordinary in a call. */
typedef struct {
    int64_t status, slot;
    double last_time;
    bool event, terminate, early_return;
} Outcome;

typedef struct Kernel {
    Control *control;
    double *values, *rows;
    void *buffer; /* for the largest transfer */
    Op *ops;
    Op **order;   /* all operations of a communication point, ended by NULL */
    Op **program; /* those that are due */
    const int64_t *periods;
    Pool *pool;
    /* If there is one, it runs the points of `inlined_order` at which only the shortest period is due. */
    int (*run_inlined)(struct Kernel *, int64_t until);
    Op **inlined_order;
    int64_t inlined_until; /* the tick of that period's last step */
    int64_t n_all_ops, largest_transfer, n_periods, every, lazy_period, first, numerator, denominator;
    int64_t stride, same_until;
    int64_t review_at; /* a tick at which to return, so that the use of threads is reviewed */
    int64_t position;  /* where to go on in the program, or -1 between communication points */
    int64_t op, culprit; /* why it returned: the operation, and the one within it if it is a LOOP */
    int64_t shared_batches;
    Outcome outcome;
} Kernel;

typedef int Access2(void *, const unsigned *, size_t, void *);
typedef int Access3(void *, const unsigned *, size_t, void *, size_t);
typedef int DoStep2(void *, double, double, int);
typedef int DoStep3(void *, double, double, bool, bool *, bool *, bool *, double *);
typedef int SetSlopes(void *, const unsigned *, size_t, const int *, const double *);
typedef int StateAccess(void *, void **);
typedef int StateSetter(void *, void *);

/* Each `struct` code with its C type and range. */
#define INTEGER_TYPES(X)                                                                   \
    X('i', int32_t, INT32_MIN, INT32_MAX) X('I', uint32_t, 0, UINT32_MAX)                  \
    X('b', int8_t, INT8_MIN, INT8_MAX) X('B', uint8_t, 0, UINT8_MAX)                       \
    X('h', int16_t, INT16_MIN, INT16_MAX) X('H', uint16_t, 0, UINT16_MAX)                  \
    X('q', int64_t, INT64_MIN, INT64_MAX) X('Q', uint64_t, 0, UINT64_MAX)
#define FMI2_BOOLEAN 'L' /* an int that is 0 or 1 */

INLINE double nearest(double x) { return fabs(x) < 1e15 && x == (double)(int64_t)x ? x : nearbyint(x); }

OUT_OF_LINE void pack(const Transfer *transfer, const double *values, void *buffer) {
    for (int32_t i = 0; i < transfer->n_values; i++) {
        double x = values[transfer->slots[i]];
        switch (transfer->ctype) {
#define PACK(code, type, low, high) \
    case code: ((type *)buffer)[i] = x >= (double)high ? high : x > (double)low ? (type)nearest(x) : low; break;
            INTEGER_TYPES(PACK)
        case FMI2_BOOLEAN: ((int *)buffer)[i] = x != 0; break;
        case '?': ((bool *)buffer)[i] = x != 0; break;
        case 'f': ((float *)buffer)[i] = (float)x; break;
        }
    }
}

INLINE double unpack(int32_t ctype, const void *buffer, int32_t i) {
    switch (ctype) {
#define UNPACK(code, type, low, high) case code: return (double)((const type *)buffer)[i];
        INTEGER_TYPES(UNPACK)
    case FMI2_BOOLEAN: return ((const int *)buffer)[i] != 0;
    case '?': return ((const uint8_t *)buffer)[i] != 0;
    case 'f': return ((const float *)buffer)[i];
    default: return ((const double *)buffer)[i];
    }
}

/* Put what a getter gave into its slots, and leave it in the buffer as doubles. */
OUT_OF_LINE void scatter(const Transfer *transfer, double *values, double *buffer) {
    for (int32_t i = 0; i < transfer->n_values; i++) values[transfer->slots[i]] = unpack(transfer->ctype, buffer, i);
    for (int32_t i = 0; i < transfer->n_values; i++) memcpy(buffer + i, values + transfer->slots[i], sizeof *buffer);
}

INLINE unsigned call(const Transfer *transfer, void *handle, void *buffer) {
    if (transfer->version == 2)
        return ((Access2 *)transfer->function)(handle, transfer->references, transfer->n_references, buffer);
    if (RARELY(transfer->version == SLOPES)) { /* the order of each derivative follows the references */
        const int *orders = (const int *)transfer->references + transfer->n_references;
        return ((SetSlopes *)transfer->function)(handle, transfer->references, transfer->n_references, orders, buffer);
    }
    return ((Access3 *)transfer->function)(handle, transfer->references, transfer->n_references, buffer,
                                           transfer->n_values);
}

INLINE int set_inputs(Outcome *outcome, const Op *op, double *values, double *buffer) {
    for (const Transfer *transfer = op->setters; transfer != op->getters; transfer++) {
        double *given = transfer->in_place;
        if (!given) {
            given = buffer;
            if (RARELY(transfer->ctype != 'd')) pack(transfer, values, buffer);
            else for (int32_t i = 0; i < transfer->n_values; i++) buffer[i] = values[transfer->slots[i]];
        }
        unsigned status = call(transfer, op->handle, given);
        if (RARELY(status > FMI_WARNING)) return outcome->status = status, TRANSFER_FAILED;
    }
    return RETURNED;
}

INLINE int get_outputs(Outcome *outcome, const Op *op, double *values, double *buffer) {
    for (const Transfer *transfer = op->getters; transfer != op->end; transfer++) {
        double *got = transfer->in_place ? transfer->in_place : buffer;
        unsigned status = call(transfer, op->handle, got);
        if (RARELY(status > FMI_WARNING)) return outcome->status = status, TRANSFER_FAILED;
        if (RARELY(!transfer->in_place)) scatter(transfer, values, buffer);
        for (int32_t i = 0; i < transfer->n_values; i++)
            if (RARELY(isnan(got[i]))) return outcome->slot = transfer->slots[i], NOT_A_NUMBER;
    }
    return RETURNED;
}

/* So that a step which the FMU discards can be tried again. */
OUT_OF_LINE unsigned save_state(const Op *op) {
    if (*op->saved_state) ((StateAccess *)op->free_state)(op->handle, op->saved_state);
    *op->saved_state = NULL;
    return ((StateAccess *)op->get_state)(op->handle, op->saved_state);
}

INLINE int advance(Outcome *outcome, const Op *op, double *values, double *buffer, double t, double dt, int is_final) {
    unsigned status;
    if (op->version == 2) {
        status = ((DoStep2 *)op->do_step)(op->handle, t, dt, is_final);
        if (RARELY(status > FMI_WARNING)) return outcome->status = status, STEP_NEEDS_PYTHON;
    } else {
        status = ((DoStep3 *)op->do_step)(op->handle, t, dt, is_final, &outcome->event, &outcome->terminate,
                                          &outcome->early_return, &outcome->last_time);
        if (RARELY(status > FMI_WARNING || outcome->event || outcome->terminate || outcome->early_return))
            return outcome->status = status, STEP_NEEDS_PYTHON;
    }
    return get_outputs(outcome, op, values, buffer);
}

OUT_OF_LINE int step(Outcome *outcome, const Op *op, double *values, double *buffer, int64_t now, double t, int is_final) {
    double dt = op->dt;
    if (RARELY(now == op->last) && (dt = op->last_dt) == 0) return RETURNED;
    if (RARELY(op->version == 3) && op->python_from && t + dt >= *op->python_from) return PYTHON_IS_DUE;
    int reason = set_inputs(outcome, op, values, buffer);
    if (RARELY(reason)) return reason;
    unsigned status;
    if (RARELY(op->saves_state) && (status = save_state(op)) > FMI_WARNING)
        return outcome->status = status, TRANSFER_FAILED;
    return advance(outcome, op, values, buffer, t, dt, is_final);
}

/* Most steps are of this kind, so it is spared every choice that `step` makes. */
INLINE int plain_step(Kernel *kernel, const Op *op, const double *values, double *buffer, double t) {
    const Transfer *set = &op->set, *get = &op->get;
    unsigned status;
    if (!RARELY(!set->n_values)) {
        double *given = set->in_place;
        if (!given) {
            given = buffer;
            for (int32_t i = 0; i < set->n_values; i++) buffer[i] = values[set->slots[i]];
        }
        status = ((Access2 *)set->function)(op->handle, set->references, set->n_values, given);
        if (RARELY(status > FMI_WARNING)) return kernel->outcome.status = status, TRANSFER_FAILED;
    }
    status = ((DoStep2 *)op->do_step)(op->handle, t, op->dt, kernel->control->is_final);
    if (RARELY(status > FMI_WARNING)) return kernel->outcome.status = status, STEP_NEEDS_PYTHON;
    if (RARELY(!get->n_values)) return RETURNED;
    status = ((Access2 *)get->function)(op->handle, get->references, get->n_values, get->in_place);
    if (RARELY(status > FMI_WARNING)) return kernel->outcome.status = status, TRANSFER_FAILED;
    int32_t i = 0;
    do {
        if (RARELY(isnan(get->in_place[i]))) return kernel->outcome.slot = get->slots[i], NOT_A_NUMBER;
    } while (RARELY(++i < get->n_values));
    return RETURNED;
}

/* The last row that is not after t. Time mostly moves a little, so walk from the row found before. */
INLINE int64_t locate(const Op *op, int64_t row, double t) {
    while (RARELY(row + 1 < op->count && op->times[row + 1] <= t)) row++;
    while (RARELY(op->times[row] > t && row > 0)) row--;
    return row;
}

INLINE double read_table(Op *op, int64_t now, double t) {
    double span = op->span, end = t + op->ahead;
    bool is_coming = RARELY(span != 0) && t < op->stop;
    if (is_coming) span = span < op->stop - t ? span : op->stop - t, end += span;
    int64_t row = op->row = locate(op, op->row, end);
    double x = end - op->times[row];
    if (span == 0 || (now == 0 && !is_coming)) return op->values[row] + op->slopes[row] * x;
    int64_t old = locate(op, row, end - span);
    double w = end - span - op->times[old];
    double whole = op->integrals[row] - op->integrals[old];
    double parts = x * (op->values[row] + 0.5 * op->slopes[row] * x) - w * (op->values[old] + 0.5 * op->slopes[old] * w);
    return (whole + parts) / span;
}

static uint64_t mix(uint64_t x) {
    x += 0x9E3779B97F4A7C15u;
    x = (x ^ x >> 30) * 0xBF58476D1CE4E5B9u;
    x = (x ^ x >> 27) * 0x94D049BB133111EBu;
    return x ^ x >> 31;
}

OUT_OF_LINE double gaussian(uint64_t seed, double t) {
    uint64_t bits;
    memcpy(&bits, &t, sizeof bits);
    uint64_t first = mix(mix(seed) ^ bits);
    double u = (double)((first >> 11) + 1) * 0x1p-53, v = (double)(mix(first) >> 11) * 0x1p-53;
    return sqrt(-2.0 * log(u)) * cos(6.283185307179586 * v);
}

INLINE double disturb(const double *state, double value, double t) {
    enum { OVERRIDDEN, VALUE, BIAS, NOISE, SEED };
    if (state[OVERRIDDEN] != 0) return state[VALUE];
    value += state[BIAS];
    return state[NOISE] != 0 ? value + state[NOISE] * gaussian((uint64_t)state[SEED], t) : value;
}

INLINE double delayed(const Op *op, const double *values, int64_t now) {
    int64_t age = (int64_t)values[op->setting], then = now + op->lead - age;
    return age ? values[op->state + (then > 0 ? then : 0) / op->period % op->count] : values[op->source];
}

/* With the sign of b, as in Python. */
INLINE double modulo(double a, double b) {
    double rest = fmod(a, b);
    return rest == 0 ? copysign(0, b) : (rest < 0) != (b < 0) ? rest + b : rest;
}

/* What is not defined gives NaN, which spreads unless SELECT passes it over. */
OUT_OF_LINE double apply(int32_t function, double a, double b, double c) {
    if (function == SELECT) return isnan(a) ? a : a != 0 ? b : c;
    if (RARELY(isnan(a) || isnan(b))) return NAN;
    double result;
    switch (function) {
    case ADD: result = a + b; break;
    case MULTIPLY: result = a * b; break;
    case DIVIDE: result = b == 0 ? NAN : a / b; break;
    case MODULO: result = modulo(a, b); break;
    case POWER: result = pow(a, b); break;
    case LESS: return a < b;
    case AT_MOST: return a <= b;
    case EQUAL: return a == b;
    case LEAST: return b < a ? b : a;
    case GREATEST: return b > a ? b : a;
    case ABS: return fabs(a);
    case SQRT: return sqrt(a);
    case EXP: result = exp(a); break;
    case LOG: result = log(a); break;
    case SIN: return sin(a);
    case COS: return cos(a);
    case FLOOR: return floor(a) + 0.0; /* Python's whole numbers have no -0 */
    case CEIL: return ceil(a) + 0.0;
    default: return nearbyint(a) + 0.0;
    }
    return RARELY(isinf(result)) && isfinite(a) && isfinite(b) ? NAN : result;
}

INLINE void record(Kernel *kernel, const Op *op, double t) {
    double *row = kernel->rows + kernel->control->rows++ * (op->count + 1);
    row[0] = t;
    for (int64_t i = 0; i < op->count; i++) row[i + 1] = kernel->values[op->slots[i]];
}

INLINE int64_t least(int64_t a, int64_t b) { return a < b ? a : b; }

/* The change over the last period, unless it is a jump: it is at most twice the change before it. */
INLINE void follow_trend(double *state, double value, int64_t now) {
    enum { LAST, CHANGE, LIMITED };
    double change = now ? value - state[LAST] : 0, limit = 2 * state[CHANGE];
    state[LIMITED] = !(change * limit > 0) || isinf(change) ? 0 : fabs(change) < fabs(limit) ? change : limit;
    state[LAST] = value, state[CHANGE] = change;
}

INLINE double extrapolated(const Op *op, const double *values, int64_t now) {
    double ticks = (double)(now % op->period) + 0.5 * (double)least(op->lead, op->last - now);
    return values[op->source] + values[op->state + 2] * (ticks / op->grain);
}

/* Find what is due now, the ticks to the next communication point, and the tick until which both stay so. */
OUT_OF_LINE void select_program(Kernel *kernel, int64_t now) {
    int64_t every = kernel->every, finest = kernel->periods[0];
    int64_t look = kernel->control->until - 1; /* the caller's time may lie between that tick and the next */
    if (every) look = least(look, (now + every - 1) / every * every);
    int64_t quiet_until = look - 2 * kernel->lazy_period + 1;
    bool alone = now % finest == 0 && finest != every;
    int64_t following = now - now % finest + finest, same_until = quiet_until;
    for (int64_t i = 1; i < kernel->n_periods; i++) {
        int64_t past = now % kernel->periods[i], next = now - past + kernel->periods[i];
        alone = alone && past;
        following = least(following, next);
        same_until = least(same_until, next - finest + 1);
    }
    kernel->stride = following - now;
    kernel->same_until = alone ? least(same_until, kernel->review_at) : 0;

    Op **end = kernel->program;
    int64_t period = 0;
    bool due = false;
    for (Op **next = kernel->order, *op; (op = *next++);) {
        if (op->due_every != period) period = op->due_every, due = now % period == 0;
        if (due && (!op->lazy || now >= quiet_until)) *end++ = op;
    }
    *end = NULL;
}

/* The operations that call no FMU. */
INLINE int compute(Op *op, double *values, int64_t now, double t) {
    double *state = values + op->state;
    switch (op->kind) {
    case PUBLISH:
        if (op->count > 16) memcpy(values + op->target, values + op->source, op->count * sizeof *values);
        else /* singly: a wide load of values that were just stored one by one would stall */
            for (int64_t i = 0; i < op->count; i++) ((volatile double *)values)[op->target + i] = values[op->source + i];
        break;
    case READ_TABLE: values[op->target] = read_table(op, now, t); break;
    case CONVERT: values[op->target] = values[op->source] * op->gain + op->offset; break;
    case APPLY:
        values[op->target] = apply(op->setting, values[op->slots[0]], values[op->slots[1]], values[op->slots[2]]);
        break;
    case REQUIRE: /* Python words the error */
        return op->low <= values[op->source] && values[op->source] <= op->high ? RETURNED : PYTHON_IS_DUE;
    case INTEGRATE:
        state[0] += state[2] * (((double)now - state[1]) / op->grain);
        state[1] = (double)now, state[2] = values[op->source];
        break;
    case MEAN:
        state[0] += state[2] * (((double)now - state[1]) / op->grain);
        values[op->target] = now ? state[0] / ((double)op->period / op->grain) : values[op->source];
        state[0] = 0, state[1] = (double)now;
        break;
    case REMEMBER: state[now / op->period % op->count] = values[op->source]; break;
    case DELAY: values[op->target] = delayed(op, values, now); break;
    case DISTURB: values[op->target] = disturb(state, values[op->source], t); break;
    case TREND: follow_trend(state, values[op->source], now); break;
    case EXTRAPOLATE: values[op->target] = extrapolated(op, values, now); break;
    default: return PYTHON_IS_DUE;
    }
    return RETURNED;
}

#include "kernel_loops.h"
#include "kernel_threads.h"

INLINE int perform(Kernel *kernel, Op *op, Op **next, double *values, double *buffer, int64_t now, double t) {
    if (!RARELY(op->kind != PLAIN_STEP || now == op->last)) return plain_step(kernel, op, values, buffer, t);
    if (op->kind < FETCH) return compute(op, values, now, t);
    switch (op->kind) {
    case PLAIN_STEP:
    case STEP: return step(&kernel->outcome, op, values, buffer, now, t, kernel->control->is_final);
    case FETCH: return get_outputs(&kernel->outcome, op, values, buffer);
    case RECORD: return record(kernel, op, t), RETURNED;
    case LOOP: return step_loop(kernel, op, now, t);
    case BATCH: return run_batch(kernel, op, next, now, t), RETURNED;
    default: return shared_step(kernel, op, now, t);
    }
}

INLINE double time_at(const Kernel *kernel, int64_t tick) {
    return (double)((kernel->first + tick) * kernel->numerator) / (double)kernel->denominator;
}

/* Run communication points until `control` says to return, or an operation needs Python. Call again to go on. */
EXPORT int cosim_run(Kernel *kernel) {
    Control *control = kernel->control;
    double *values = kernel->values, *buffer = kernel->buffer;
    int64_t now = control->now, position = kernel->position;
    kernel->position = -1;
    for (;; position = -1) {
        if (position < 0) {
            if (RARELY(now >= control->until || control->pause || control->rows >= control->row_limit)) return RETURNED;
            if (RARELY(now >= kernel->same_until)) {
                if (now >= kernel->review_at) return RETURNED;
                select_program(kernel, now);
                if (kernel->order == kernel->inlined_order && now < least(kernel->same_until, kernel->inlined_until)) {
                    int reason = kernel->run_inlined(kernel, least(kernel->same_until, kernel->inlined_until));
                    if (reason) return reason;
                    now = control->now;
                    continue;
                }
            }
            control->t = time_at(kernel, now);
            position = 0;
        }
        double t = control->t;
        for (Op **next = kernel->program + position, *op; (op = *next++);) {
            int reason = perform(kernel, op, next, values, buffer, now, t);
            if (RARELY(reason)) {
                kernel->op = op - kernel->ops;
                kernel->position = next - kernel->program;
                return reason;
            }
        }
        control->now = now += kernel->stride;
    }
}
