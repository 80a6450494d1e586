/* Strong coupling in the kernel. loops.py holds the same arithmetic, and words the errors: whatever is out of
 * the ordinary here is rolled back and left to it. */

enum { OF_ITERATION, OF_WHOLE_STEP, SAVED_STATES };

typedef struct {
    Op *feed, *step, *rest; /* the feed's operations end at `step` */
    void *get_state, *set_state, *free_state;
    void *saved[SAVED_STATES];
} Member;

struct Loop {
    Member *members;
    const int32_t *signals, *outputs, *reals;
    double *work;
    int64_t n_members, n_signals, n_outputs, n_reals, depth, max_iterations, is_jacobi, iterates;
    double loop_tolerance, step_tolerance;
};

#define EACH_MEMBER for (Member *member = loop->members; member != loop->members + loop->n_members; member++)
#define OR_RETURN(call) do { int reason_ = (call); if (RARELY(reason_)) return reason_; } while (0)

static void gather(double *into, const double *values, const int32_t *slots, int64_t count) {
    for (int64_t i = 0; i < count; i++) into[i] = values[slots[i]];
}

static void spread(const double *from, double *values, const int32_t *slots, int64_t count) {
    for (int64_t i = 0; i < count; i++) values[slots[i]] = from[i];
}

/* After an error an FMU may take no more calls, so only lesser surprises are tried again in Python. */
static int blame(Kernel *kernel, const Op *op, int reason) {
    if (!reason) return RETURNED;
    kernel->culprit = op - kernel->ops;
    bool is_error = reason == TRANSFER_FAILED || (reason == STEP_NEEDS_PYTHON && kernel->outcome.status > FMI_DISCARD);
    kernel->outcome.event = kernel->outcome.terminate = kernel->outcome.early_return = false;
    return is_error ? reason : PYTHON_IS_DUE;
}

static int access_states(Kernel *kernel, const Loop *loop, int which, bool saves) {
    EACH_MEMBER {
        void *handle = member->step->handle, **saved = member->saved + which;
        unsigned status = saves ? ((StateAccess *)member->get_state)(handle, saved)
                                : ((StateSetter *)member->set_state)(handle, *saved);
        if (RARELY(status > FMI_WARNING)) return kernel->outcome.status = status, blame(kernel, member->step, TRANSFER_FAILED);
    }
    return RETURNED;
}

static void free_states(const Loop *loop, int which, int reason) {
    EACH_MEMBER {
        if (member->saved[which] && reason <= PYTHON_IS_DUE)
            ((StateAccess *)member->free_state)(member->step->handle, member->saved + which);
        member->saved[which] = NULL;
    }
}

static int sweep(Kernel *kernel, const Loop *loop, int64_t now, double t, double dt, int is_final) {
    double *values = kernel->values, *buffer = kernel->buffer;
    Outcome *outcome = &kernel->outcome;
    EACH_MEMBER {
        const Op *step = member->step;
        if (RARELY(step->python_from) && t + dt >= *step->python_from) return PYTHON_IS_DUE;
        for (Op *op = member->feed; op != step; op++) OR_RETURN(compute(op, values, now, t));
        OR_RETURN(blame(kernel, step, set_inputs(outcome, step, values, buffer)));
        if (!loop->is_jacobi) OR_RETURN(blame(kernel, step, advance(outcome, step, values, buffer, t, dt, is_final)));
    }
    if (loop->is_jacobi)
        EACH_MEMBER OR_RETURN(blame(kernel, member->step, advance(outcome, member->step, values, buffer, t, dt, is_final)));
    return RETURNED;
}

static double dot(const double *a, const double *b, int64_t n) {
    double sum = 0;
    for (int64_t i = 0; i < n; i++) sum += a[i] * b[i];
    return sum;
}

static void subtract(double *from, double times, const double *other, int64_t n) {
    for (int64_t i = 0; i < n; i++) from[i] -= times * other[i];
}

/* A row of `past` is a result and its residual, and iteration k has the row k % (depth + 1). */
static void accelerate(const Loop *loop, const double *past, int64_t k, double *guess) {
    int64_t n = loop->n_signals, rows = loop->depth + 1, kept = 0;
    const double *result = past + k % rows * 2 * n;
    double *rest = guess + n, *norms = rest + n, *basis = norms + rows;
    for (int64_t i = 0; i < n; i++) guess[i] = result[i], rest[i] = result[n + i] / (1.0 + fabs(result[i]));
    for (int64_t j = k; j > 0 && j > k - loop->depth; j--) {
        const double *newer = past + j % rows * 2 * n, *older = past + (j - 1) % rows * 2 * n;
        double *move = basis + kept * 2 * n, *change = move + n;
        for (int64_t i = 0; i < n; i++) {
            move[i] = newer[i] - older[i];
            change[i] = (newer[n + i] - older[n + i]) / (1.0 + fabs(result[i]));
        }
        double before = dot(change, change, n);
        for (int64_t b = 0; b < kept; b++)
            subtract(move, dot(basis + b * 2 * n + n, change, n) / norms[b], basis + b * 2 * n, 2 * n);
        double norm = dot(change, change, n);
        if (!(norm > 1e-26 * before)) continue;
        double weight = dot(change, rest, n) / (norms[kept++] = norm);
        subtract(guess, weight, move, n);
        subtract(rest, weight, change, n);
    }
}

static int iterate(Kernel *kernel, const Loop *loop, int64_t now, double t, double dt, int is_final) {
    int64_t n = loop->n_signals, rows = loop->depth + 1;
    double *past = loop->work + 2 * loop->n_outputs + loop->n_reals, *guess = past + rows * 2 * n;
    gather(guess, kernel->values, loop->signals, n);
    for (int64_t k = 0; k < loop->max_iterations; k++) {
        if (k) OR_RETURN(access_states(kernel, loop, OF_ITERATION, false));
        spread(guess, kernel->values, loop->signals, n);
        OR_RETURN(sweep(kernel, loop, now, t, dt, is_final));
        double *result = past + k % rows * 2 * n;
        gather(result, kernel->values, loop->signals, n);
        bool is_solved = true;
        for (int64_t i = 0; i < n; i++) {
            double error = fabs(result[n + i] = result[i] - guess[i]) / (1.0 + fabs(result[i]));
            if (RARELY(!isfinite(error))) return PYTHON_IS_DUE;
            is_solved &= error <= loop->loop_tolerance;
        }
        if (is_solved) return RETURNED;
        accelerate(loop, past, k, guess);
    }
    return PYTHON_IS_DUE;
}

static int roll_back(Kernel *kernel, const Loop *loop, int which) {
    spread(loop->work + which * loop->n_outputs, kernel->values, loop->outputs, loop->n_outputs);
    return access_states(kernel, loop, which, false);
}

static int save(Kernel *kernel, const Loop *loop, int which) {
    gather(loop->work + which * loop->n_outputs, kernel->values, loop->outputs, loop->n_outputs);
    return access_states(kernel, loop, which, true);
}

/* Ends what `save` began. What Python is to do again starts from the saved state. */
static int conclude(Kernel *kernel, const Loop *loop, int which, int reason) {
    int failure = reason == PYTHON_IS_DUE ? roll_back(kernel, loop, which) : RETURNED;
    free_states(loop, which, failure ? failure : reason);
    return failure ? failure : reason;
}

static int step_together(Kernel *kernel, const Loop *loop, int64_t now, double t, double dt, int is_final) {
    if (!loop->iterates) return sweep(kernel, loop, now, t, dt, is_final);
    int reason = save(kernel, loop, OF_ITERATION);
    return conclude(kernel, loop, OF_ITERATION, reason ? reason : iterate(kernel, loop, now, t, dt, is_final));
}

static int fetch_rest(Kernel *kernel, const Loop *loop) {
    EACH_MEMBER OR_RETURN(blame(kernel, member->rest, get_outputs(&kernel->outcome, member->rest, kernel->values, kernel->buffer)));
    return RETURNED;
}

/* Takes a whole step and then two half steps, and gives their difference as a share of the tolerance. */
static int try_step(Kernel *kernel, const Loop *loop, int64_t now, double t, double dt, double *error) {
    double *coarse = loop->work + 2 * loop->n_outputs, worst = 0;
    int is_final = kernel->control->is_final;
    OR_RETURN(save(kernel, loop, OF_WHOLE_STEP));
    OR_RETURN(step_together(kernel, loop, now, t, dt, is_final));
    OR_RETURN(fetch_rest(kernel, loop));
    gather(coarse, kernel->values, loop->reals, loop->n_reals);
    OR_RETURN(roll_back(kernel, loop, OF_WHOLE_STEP));
    OR_RETURN(step_together(kernel, loop, now, t, dt / 2, is_final));
    OR_RETURN(step_together(kernel, loop, now, t + dt / 2, dt / 2, false));
    OR_RETURN(fetch_rest(kernel, loop));
    for (int64_t i = 0; i < loop->n_reals; i++) {
        double fine = kernel->values[loop->reals[i]], one = fabs(fine - coarse[i]) / (1.0 + fabs(fine));
        if (RARELY(!isfinite(one))) return PYTHON_IS_DUE;
        worst = one > worst ? one : worst;
    }
    *error = worst / loop->step_tolerance;
    return RETURNED;
}

/* The slot `state` holds the length of the next part, and `target` the time from which Python is to go on. */
OUT_OF_LINE int step_loop(Kernel *kernel, const Op *op, int64_t now, double t) {
    const Loop *loop = op->loop;
    double whole = now == op->last ? op->last_dt : op->dt, end = t + whole, *length = kernel->values + op->state;
    if (whole == 0) return RETURNED;
    if (loop->step_tolerance == 0) return step_together(kernel, loop, now, t, whole, kernel->control->is_final);
    if (*length == 0) *length = whole;
    while (t < end) {
        double dt = t + 1.01 * *length >= end ? end - t : *length, error = 0;
        int reason = try_step(kernel, loop, now, t, dt, &error);
        double next = dt * (error != 0 ? fmin(2.0, fmax(0.2, 0.9 / sqrt(error))) : 2.0);
        if (!reason && error > 1)
            reason = next < whole * 0x1p-30 || t + next / 2 == t ? PYTHON_IS_DUE : roll_back(kernel, loop, OF_WHOLE_STEP);
        if ((reason = conclude(kernel, loop, OF_WHOLE_STEP, reason))) return kernel->values[op->target] = t, reason;
        *length = error > 1 ? next : fmin(whole, dt < *length ? fmax(*length, next) : next);
        if (error <= 1) t = dt == end - t ? end : t + dt;
    }
    return RETURNED;
}
