/* Whole communication steps of a Model Exchange FMU, offered as the doStep, getter and setter of FMI 2.
 * problem.py explains the history and the constants, python_stepper.py holds the same logic in Python, and
 * c_stepper.py mirrors the structs and writes constants.h. There is no global state. */
#include <math.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#include "constants.h"

#if defined _WIN32
#define EXPORT __declspec(dllexport)
#else
#define EXPORT __attribute__((visibility("default")))
#endif

enum { FMI_WARNING = 1, FMI_DISCARD = 2 };
enum Function {
    SET_TIME, SET_STATES, GET_STATES, GET_NOMINALS, GET_DERIVATIVES, GET_INDICATORS, GET_DIRECTIONAL, COMPLETED_STEP,
    ENTER_EVENT_MODE, UPDATE_DISCRETE, ENTER_CONTINUOUS_MODE, GET_OR_SET, FUNCTIONS
};
/* All but DONE count as a failure in FMI, so the kernel hands them to Python. */
enum Outcome { DONE, UNFINISHED = 2, ENDED, FMU_FAILED, SOLVER_FAILED, UNSETTLED, ENDLESS_EVENTS, VANISHING_STEPS };
enum Solver { STOPPED, RUNNING, STORED, REPLAYING };
enum Evaluation { FATAL = -1, GOOD, TRY_SHORTER }; /* CVode's codes */

typedef struct { double now, next_event; bool ended; } Progress;
typedef struct { bool converged, references, changed, terminate, timed; double time; } Events1;
typedef struct { int again, terminate, nominals, changed, timed; double time; } Events2;

/* One getter or setter call. The setters from `first` to the one that `is_last` take effect together. */
typedef struct {
    void *get, *set, *present, *given;
    const unsigned *references;
    int64_t n_references, n_values, n_bytes, ctype, is_discrete, first, is_last;
} Access;

typedef struct {
    void *fmu, *functions[FUNCTIONS];
    Progress *progress;
    Events1 *events1;
    const unsigned *unknowns, *knowns;
    Access **accesses;
    /* CVode */
    int (*reinit)(void *, double, void *), (*set_tolerances)(void *, double, void *);
    int (*set_max_step)(void *, double), (*set_stop_time)(void *, double);
    int (*solve)(void *, double, void *, double *, int);
    double *(*vector_data)(void *), *(*matrix_data)(void *);
    void *memory, *state_vector, *tolerance_vector;
    double *x, *margins; /* the data of those two vectors */
    double *history, *before, *after; /* the last two hold 4 states' worth and the indicators */
    int64_t version, states, size, indicators, n_knowns, needs_completed_step;
    int64_t solver, length, position, steps; /* of the history */
    int64_t is_final, idle_steps, stalls, culprit, status;
    double tolerance, time_unit, stop, max_step;
    double dt, end, longest, last_event;
} Stepper;

#define TRY(action) do { int outcome = (action); if (outcome) return outcome; } while (0)

/* Calling the FMU. A function that it lacks fails like one that returns an error. */

typedef int Plain(void *);
typedef int Timed(void *, double);
typedef int Vector(void *, double *, size_t);
typedef int Access2(void *, const unsigned *, size_t, void *);
typedef int Access3(void *, const unsigned *, size_t, void *, size_t);
typedef int Completed1(void *, void *);
typedef int Completed(void *, int, void *, void *);
typedef int Update1(void *, int, Events1 *);
typedef int Update2(void *, Events2 *);
typedef int Update3(void *, bool *, bool *, bool *, bool *, bool *, double *);
typedef int Directional2(void *, const unsigned *, size_t, const unsigned *, size_t, double *, double *);
typedef int Directional3(void *, const unsigned *, size_t, const unsigned *, size_t, double *, size_t, double *,
                         size_t);

static int check(Stepper *s, int function, int status) {
    if ((unsigned)status <= FMI_WARNING) return DONE;
    s->culprit = function, s->status = status;
    return FMU_FAILED;
}
#define CALL(function, Type, ...) \
    check(s, function, s->functions[function] ? ((Type *)s->functions[function])(__VA_ARGS__) : -1)

static int vector(Stepper *s, int function, double *values, int64_t count) {
    return count ? CALL(function, Vector, s->fmu, values, count) : DONE;
}

static int move_to(Stepper *s, double t, double *x) {
    TRY(CALL(SET_TIME, Timed, s->fmu, t));
    return vector(s, SET_STATES, x, s->states);
}

static int transfer(Stepper *s, void *function, const Access *a, void *values) {
    return check(s, GET_OR_SET, s->version == 3
        ? ((Access3 *)function)(s->fmu, a->references, a->n_references, values, a->n_values)
        : ((Access2 *)function)(s->fmu, a->references, a->n_references, values));
}

static bool signs_differ(const Stepper *s, const double *old, const double *new) {
    for (int64_t i = 0; i < s->indicators; i++)
        if ((old[i] > 0) != (new[i] > 0)) return true;
    return false;
}

/* Events */

static int enter_event_mode(Stepper *s) { return s->version == 1 ? DONE : CALL(ENTER_EVENT_MODE, Plain, s->fmu); }

static int update_discrete_states(Stepper *s, Events2 *info) {
    if (s->version == 2) return CALL(UPDATE_DISCRETE, Update2, s->fmu, info);
    if (s->version == 1) {
        Events1 *own = s->events1;
        own->converged = true; /* some FMUs leave it untouched */
        TRY(CALL(UPDATE_DISCRETE, Update1, s->fmu, false, own));
        info->again = !own->converged, info->terminate = own->terminate;
        info->timed = own->timed, info->time = own->time;
        return DONE;
    }
    bool again = false, terminate = false, nominals = false, changed = false, timed = false;
    TRY(CALL(UPDATE_DISCRETE, Update3, s->fmu, &again, &terminate, &nominals, &changed, &timed, &info->time));
    info->again = again, info->terminate = terminate, info->timed = timed;
    return DONE;
}

static int leave_event_mode(Stepper *s) {
    Progress *p = s->progress;
    for (int round = 0; round < MAX_EVENTS; round++) {
        Events2 info = {0};
        TRY(update_discrete_states(s, &info));
        if (info.again && !info.terminate) continue;
        p->next_event = info.timed && info.time > p->now ? info.time : INFINITY;
        p->ended = info.terminate;
        return p->ended || s->version == 1 ? DONE : CALL(ENTER_CONTINUOUS_MODE, Plain, s->fmu);
    }
    return UNSETTLED;
}

static int handle_event(Stepper *s) {
    TRY(enter_event_mode(s));
    return leave_event_mode(s);
}

/* The states, their derivatives and the indicators. */
static int observe(Stepper *s, double *values) {
    TRY(vector(s, GET_STATES, values, s->states));
    TRY(vector(s, GET_DERIVATIVES, values + s->states, s->states));
    return vector(s, GET_INDICATORS, values + 2 * s->states, s->indicators);
}

/* Some FMUs ask for one after every step, so the solver goes on if it can. */
static int handle_step_event(Stepper *s) {
    const double *old = s->before, *new = s->after;
    TRY(observe(s, s->before));
    TRY(handle_event(s));
    if (s->progress->ended) return DONE;
    TRY(observe(s, s->after));
    if (signs_differ(s, old + 2 * s->states, new + 2 * s->states)) s->solver = STOPPED;
    for (int64_t i = 0; i < 2 * s->states; i++)
        if (fabs(new[i] - old[i]) > DISTURBANCE * (s->margins[i % s->states] + s->tolerance * fabs(old[i])))
            s->solver = STOPPED;
    return DONE;
}

/* The history */

static bool is_spent(const Stepper *s) { return s->steps >= HISTORY_STEPS || s->length > HISTORY_NUMBERS; }

static void record(Stepper *s, const double *values, int64_t count) {
    if (is_spent(s)) return;
    if (s->length + count <= HISTORY_NUMBERS) memcpy(s->history + s->length, values, count * sizeof *values);
    s->length += count;
}

static bool recall(Stepper *s, double *values, int64_t count) {
    if (s->position + count > s->length) return false;
    memcpy(values, s->history + s->position, count * sizeof *values);
    s->position += count;
    return true;
}

static bool recalls(Stepper *s, const double *values, int64_t count) {
    return recall(s, s->before, count) && !memcmp(s->before, values, count * sizeof *values);
}

static int recall_evaluation(Stepper *s, double *results, int64_t count) {
    double status;
    if (!recall(s, &status, 1)) return FATAL;
    return status != GOOD ? TRY_SHORTER : recall(s, results, count) ? GOOD : FATAL;
}

static int record_evaluation(Stepper *s, int outcome, const double *results, int64_t count) {
    bool may_discard = s->culprit == GET_DERIVATIVES || s->culprit == GET_DIRECTIONAL;
    if (outcome && !(may_discard && s->status == FMI_DISCARD)) return FATAL;
    double status = outcome ? TRY_SHORTER : GOOD;
    s->status = 0;
    record(s, &status, 1);
    if (!outcome) record(s, results, count);
    return (int)status;
}

/* The equations, as CVode asks for them */

static int derivatives(Stepper *s, double t, double *x, double *results) {
    if (!s->states) return results[0] = 0, DONE;
    TRY(move_to(s, t, x));
    return vector(s, GET_DERIVATIVES, results, s->states);
}

static int indicators(Stepper *s, double t, double *x, double *results) {
    TRY(move_to(s, t, x));
    TRY(vector(s, GET_INDICATORS, results, s->indicators));
    for (int64_t i = 0; i < s->indicators; i++)
        if (results[i] == 0) results[i] = JUST_BELOW;
    return DONE;
}

static int directional_derivatives(Stepper *s, double *seed, double *results) {
    int64_t n = s->n_knowns;
    return s->version == 3
        ? CALL(GET_DIRECTIONAL, Directional3, s->fmu, s->unknowns, n, s->knowns, n, seed, s->states, results, s->states)
        : CALL(GET_DIRECTIONAL, Directional2, s->fmu, s->unknowns, n, s->knowns, n, seed, results);
}

/* A wrong Jacobian can make Newton's method stop early unnoticed, so each is checked in one direction. */
static int jacobian(Stepper *s, double t, double *x, const double *slopes, double *matrix) {
    int64_t n = s->states;
    double *seed = s->before, *nudges = seed + n, *nudged = nudges + n, *changed = nudged + n;
    TRY(move_to(s, t, x));
    for (int64_t j = 0; j < n; j++) {
        for (int64_t i = 0; i < n; i++) seed[i] = i == j;
        TRY(directional_derivatives(s, seed, matrix + j * n));
        nudged[j] = x[j] + (NUDGE * fabs(x[j]) + s->margins[j]) * (1 + (double)j / n);
        nudges[j] = nudged[j] - x[j];
    }
    TRY(derivatives(s, t, nudged, changed));
    bool is_right = true;
    for (int64_t i = 0; i < n; i++) {
        double error = changed[i] - slopes[i], scale = nudges[i] / s->dt + NOISE * fabs(slopes[i]);
        for (int64_t j = 0; j < n; j++) {
            double expected = matrix[j * n + i] * nudges[j];
            error -= expected, scale += fabs(expected);
        }
        is_right = is_right && fabs(error) <= MISMATCH * scale && isfinite(scale);
    }
    for (int64_t j = 0; j < n && !is_right; j++) {
        memcpy(seed, x, n * sizeof *x);
        seed[j] = nudged[j];
        TRY(derivatives(s, t, seed, changed));
        for (int64_t i = 0; i < n; i++) matrix[j * n + i] = (changed[i] - slopes[i]) / nudges[j];
    }
    return DONE;
}

#define EVALUATE(evaluation, results, count) \
    (s->solver == REPLAYING ? recall_evaluation(s, results, count) : record_evaluation(s, evaluation, results, count))

EXPORT int cosim_derivatives(double t, void *x, void *slopes, Stepper *s) {
    double *results = s->vector_data(slopes);
    return EVALUATE(derivatives(s, t, s->vector_data(x), results), results, s->size);
}

EXPORT int cosim_indicators(double t, void *x, double *results, Stepper *s) {
    return EVALUATE(indicators(s, t, s->vector_data(x), results), results, s->indicators);
}

EXPORT int cosim_jacobian(double t, void *x, void *slopes, void *matrix, Stepper *s, void *a, void *b, void *c) {
    double *results = s->matrix_data(matrix);
    return EVALUATE(jacobian(s, t, s->vector_data(x), s->vector_data(slopes), results), results, s->size * s->size);
}

/* The solver */

static int solver_failed(Stepper *s, int flag) { return s->status ? FMU_FAILED : (s->status = flag, SOLVER_FAILED); }

static int start_solver(Stepper *s, double t) {
    s->steps = 0;
    int flag = s->reinit(s->memory, t, s->state_vector);
    return flag < 0 ? flag : s->set_tolerances(s->memory, s->tolerance, s->tolerance_vector);
}

/* One step of its own choosing. The equations are never evaluated past `target`. */
static int solve(Stepper *s, double target, double *reached) {
    int flag = s->set_max_step(s->memory, s->longest * (1 + s->steps % 2 * WOBBLE));
    if (flag >= 0) flag = s->set_stop_time(s->memory, target);
    return flag < 0 ? flag : s->solve(s->memory, target, s->state_vector, reached, ONE_STEP);
}

static int restart(Stepper *s) {
    for (int64_t i = 0; i < s->size; i++) s->x[i] = 0, s->margins[i] = 1;
    TRY(vector(s, GET_STATES, s->x, s->states));
    if (s->functions[GET_NOMINALS]) TRY(vector(s, GET_NOMINALS, s->margins, s->states));
    for (int64_t i = 0; i < s->size; i++) s->margins[i] = s->tolerance * (s->margins[i] ? fabs(s->margins[i]) : 1);
    int flag = start_solver(s, s->progress->now);
    if (flag < 0) return solver_failed(s, flag);
    s->solver = RUNNING, s->length = 0;
    record(s, &s->longest, 1), record(s, &s->progress->now, 1);
    record(s, s->x, s->size), record(s, s->margins, s->size);
    return DONE;
}

/* False if this CVode does not take the steps that the history holds, as another version may not. */
static bool replay(Stepper *s) {
    double t, target;
    s->solver = REPLAYING, s->position = 1;
    if (!(recall(s, &t, 1) && recall(s, s->x, s->size) && recall(s, s->margins, s->size))) return false;
    if (start_solver(s, t) < 0) return false;
    for (; recall(s, &target, 1); s->steps++)
        if (solve(s, target, &t) < 0 || !recalls(s, &t, 1) || !recalls(s, s->x, s->size)) return false;
    return true;
}

/* Communication steps */

static double slack(double t) { return SLACK_ULPS * (nextafter(fabs(t), INFINITY) - fabs(t)); }

static int complete_step(Stepper *s, int *event, int *terminate) { /* zeroed ints also hold one-byte flags */
    if (s->version == 1) return CALL(COMPLETED_STEP, Completed1, s->fmu, event);
    return s->needs_completed_step ? CALL(COMPLETED_STEP, Completed, s->fmu, (int)s->is_final, event, terminate) : DONE;
}

static int take_solver_step(Stepper *s, double target, bool is_due) {
    Progress *p = s->progress;
    double reached = target, near = slack(target);
    int flag = 0, event = 0, terminate = 0;
    if (s->solver == STOPPED) TRY(restart(s));
    if (target - p->now > near) {
        record(s, &target, 1);
        if ((flag = solve(s, target, &reached)) < 0) return solver_failed(s, flag);
        record(s, &reached, 1), record(s, s->x, s->size), s->steps++;
    }
    s->idle_steps = reached > p->now ? 0 : s->idle_steps + 1;
    if (s->idle_steps > MAX_EVENTS) return VANISHING_STEPS;
    p->now = target - reached <= near ? target : fmax(reached, p->now);
    TRY(move_to(s, p->now, s->x));
    TRY(complete_step(s, &event, &terminate));
    if (terminate) return p->ended = true, DONE;
    if (flag == ROOT_FOUND || (is_due && p->now == target)) return s->solver = STOPPED, handle_event(s);
    return event ? handle_step_event(s) : DONE;
}

static int integrate(Stepper *s) {
    Progress *p = s->progress;
    double near = slack(s->end);
    for (int steps = 0; !p->ended && s->end - p->now > near; steps++) {
        if (steps == STEPS_PER_CALL) return UNFINISHED;
        bool is_due = p->next_event <= s->end + near;
        TRY(take_solver_step(s, is_due ? fmin(p->next_event, s->stop) : s->end, is_due));
        if (s->solver != STOPPED) continue;
        s->stalls = p->now - s->last_event > STALL * s->dt ? 0 : s->stalls + 1;
        if (s->stalls > MAX_EVENTS) return ENDLESS_EVENTS;
        s->last_event = p->now;
    }
    return p->ended ? ENDED : DONE;
}

/* Call it again for as long as the step is UNFINISHED. */
EXPORT int cosim_go_on(Stepper *s) {
    int outcome = integrate(s);
    if (outcome != UNFINISHED && (outcome || is_spent(s))) s->solver = STOPPED;
    return outcome;
}

static double longest_step(const Stepper *s) {
    if (s->max_step) return s->max_step;
    double longest = fmax(LONGEST_STEP_S / s->time_unit, s->dt / MOST_STEPS);
    return s->indicators ? fmin(longest, s->dt / FEWEST_STEPS) : longest;
}

EXPORT int cosim_do_step(Stepper *s, double t, double dt, int is_final) {
    s->dt = dt / s->time_unit, s->end = fmin(t / s->time_unit + s->dt, s->stop), s->longest = longest_step(s);
    s->is_final = is_final, s->idle_steps = s->stalls = s->status = 0, s->last_event = s->progress->now;
    if (s->solver != STOPPED && s->history[0] != s->longest) s->solver = STOPPED;
    if (s->solver == STORED) s->solver = replay(s) ? RUNNING : STOPPED;
    return cosim_go_on(s);
}

/* Values. Each reference is the number of an Access. adapters.py sets values in the same way. */

EXPORT int cosim_get(Stepper *s, const unsigned *numbers, size_t count, void *values) {
    const Access *a = s->accesses[*numbers];
    return transfer(s, a->get, a, values);
}

static bool differs(const Access *a) {
    if (a->ctype != 'd' && a->ctype != 'f') return memcmp(a->present, a->given, a->n_bytes);
    for (int64_t i = 0; i < a->n_values; i++)
        if (a->ctype == 'd' ? ((double *)a->present)[i] != ((double *)a->given)[i]
                            : ((float *)a->present)[i] != ((float *)a->given)[i]) return true;
    return false;
}

static int set_together(Stepper *s, Access **first, Access **end) {
    bool is_changed = false, is_event = false;
    for (Access **a = first; a != end; a++) {
        TRY(transfer(s, (*a)->get, *a, (*a)->present));
        if (differs(*a)) is_changed = true, is_event |= (*a)->is_discrete;
    }
    if (!is_changed) return DONE;
    s->solver = STOPPED;
    TRY(is_event ? enter_event_mode(s) : vector(s, GET_INDICATORS, s->before, s->indicators));
    for (Access **a = first; a != end; a++)
        if (is_event || !(*a)->is_discrete) TRY(transfer(s, (*a)->set, *a, (*a)->given));
    if (is_event) return leave_event_mode(s);
    TRY(vector(s, GET_INDICATORS, s->after, s->indicators));
    return signs_differ(s, s->before, s->after) ? handle_event(s) : DONE; /* the jump itself crossed a threshold */
}

EXPORT int cosim_set(Stepper *s, const unsigned *numbers, size_t count, const void *values) {
    Access **last = s->accesses + *numbers, *a = *last;
    memcpy(a->given, values, a->n_bytes);
    return a->is_last && !s->progress->ended ? set_together(s, s->accesses + a->first, last + 1) : DONE;
}
