/* Takes a packed system to the importer's times.
 *
 * cosim's row at t holds what sampled components and events do at t, but the importer sets the inputs for t only
 * after it has read the outputs. So a step ends with a look: the communication point is run as far as its row.
 * If the importer then changes anything, the look is taken back, and the point is run again with the new values.
 */

static double time_of(const System *system, int64_t tick) { return time_at(system->kernel, tick); }

/* Runs these operations of the communication points before the tick `until`. */
static Status run_until(Instance *instance, Op **order, int64_t until) {
    const System *system = instance->system;
    Kernel *kernel = system->kernel;
    Control *control = kernel->control;
    const Deferral *deferrals = system->deferrals, *end = deferrals + system->n_deferrals;
    if (control->now >= until) return STATUS_OK;
    for (const Deferral *one = deferrals; one != end; one++) one->op->kind = kernel->values[one->waiting] ? PYTHON : one->kind;
    kernel->order = order, kernel->position = -1, kernel->same_until = 0, control->until = until;
    for (int reason; (reason = cosim_run(kernel));) {
        Op *op = kernel->ops + kernel->op;
        if (op->kind != PYTHON)
            return explain(instance, op->loop && reason != PYTHON_IS_DUE ? kernel->ops + kernel->culprit : op, reason, control->t);
        const Deferral *one = deferrals;
        while (one->op != op) one++;
        if (control->now == op->last && op->last_dt == 0) continue;
        TRY(run_script(instance, one->script, control->now, control->t));
        op->kind = one->kind, kernel->position--;
    }
    return STATUS_OK;
}

/* Publishes the steps that end at the present tick. Its communication point would do the same first. */
static void publish(Instance *instance) {
    const System *system = instance->system;
    int64_t tick = instance->progress.tick;
    for (Op **next = system->all, *op; (op = *next++) && op->kind == PUBLISH;)
        if (tick % op->due_every == 0 || tick == system->last) compute(op, system->kernel->values, tick, 0);
}

static int64_t next_change(const Instance *instance) {
    const System *system = instance->system;
    return instance->progress.changes < system->n_changes ? system->changes[instance->progress.changes].tick : INT64_MAX;
}

static Status fire_events(Instance *instance) {
    Progress *progress = &instance->progress;
    if (next_change(instance) <= progress->tick) publish(instance);
    while (next_change(instance) <= progress->tick) {
        Script script = instance->system->changes[progress->changes++].script;
        TRY(run_script(instance, script, progress->tick, time_of(instance->system, progress->tick)));
    }
    return STATUS_OK;
}

/* Whether the look at the present tick changes the component's own state. */
static bool is_touched(const Instance *instance, const Part *part) {
    return (part->period && instance->progress.tick % part->period == 0) || (part->has_events && instance->look_fires);
}

static Status look(Instance *instance) {
    const System *system = instance->system;
    Control *control = system->kernel->control;
    int64_t tick = instance->progress.tick, now = control->now;
    if (instance->progress.is_between) return STATUS_OK;
    publish(instance);
    instance->look_fires = next_change(instance) <= tick;
    if (tick == system->last || !(now == tick || instance->look_fires)) return STATUS_OK;
    memcpy(system->before_look, system->kernel->values, system->n_values * sizeof(double));
    instance->changes_before_look = instance->progress.changes;
    EACH_PART if (part->can_roll_back && is_touched(instance, part)) TRY(get_part_state(instance, part, &part->before_look));
    instance->has_looked = true;
    TRY(fire_events(instance));
    TRY(run_until(instance, system->until_row, tick + 1));
    control->now = now;
    return STATUS_OK;
}

static Status take_look_back(Instance *instance) {
    const System *system = instance->system;
    if (!instance->has_looked) return STATUS_OK;
    EACH_PART if (is_touched(instance, part)) {
        if (!part->can_roll_back)
            return refuse(instance, "%s is sampled and cannot roll back, so no input or parameter can change at t = %.12g s",
                          part->name, instance->progress.t);
        TRY(set_part_state(instance, part, part->before_look));
    }
    memcpy(system->kernel->values, system->before_look, system->n_values * sizeof(double));
    instance->progress.changes = instance->changes_before_look;
    instance->has_looked = false;
    return STATUS_OK;
}

/* To a tick or, if `is_between`, to the time t between it and the next. */
static Status go_to(Instance *instance, int64_t tick, bool is_between, double t) {
    const System *system = instance->system;
    Progress *progress = &instance->progress;
    if (instance->has_looked) TRY(run_until(instance, system->after_row, progress->tick + 1));
    instance->has_looked = false;
    while (progress->tick < tick) {
        TRY(fire_events(instance));
        int64_t goal = least(tick, next_change(instance));
        TRY(run_until(instance, system->all, goal));
        progress->tick = goal;
    }
    progress->is_between = is_between, progress->t = is_between ? t : time_of(system, tick);
    if (!is_between) return STATUS_OK;
    TRY(fire_events(instance));
    return run_until(instance, system->all, tick + 1);
}

/* A time that is a rounding error away from a tick counts as that tick. */
static Status step_system(Instance *instance, double t, double dt) {
    const System *system = instance->system;
    const Kernel *kernel = system->kernel;
    double end = t + dt, slack = fmin(1e-6 * dt + 1e-10 * fabs(end), 1e-3 * dt) + 1e-15 * fabs(end);
    if (!(dt >= 0 && fabs(t - instance->state.time) <= slack + 1e-9 + 1e-12 * fabs(t)))
        return refuse(instance, "a step of %g s from t = %.12g s is not possible, as the system is at t = %.12g s", dt, t,
                      instance->state.time);
    if (!(end - slack <= time_of(system, system->limit)))
        return refuse(instance, "a step to t = %.12g s is not possible: %s", end, system->beyond);
    double ticks = end * (double)kernel->denominator / (double)kernel->numerator - (double)kernel->first;
    int64_t tick = least((int64_t)nearbyint(ticks), system->limit);
    bool is_between = fabs(time_of(system, tick) - end) > slack;
    tick -= is_between && time_of(system, tick) > end;
    instance->state.time = end;
    bool moves = (is_between ? end : time_of(system, tick)) > instance->progress.t;
    return moves ? go_to(instance, tick, is_between, end) : STATUS_OK;
}
