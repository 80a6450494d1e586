/* The variables that the importer sees. The FMI functions only copy to and from `state.block`. */

static double in_block(const Instance *instance, int64_t index) {
    bool is_real = SLOTS[index].flags & REAL;
    return is_real ? instance->state.block.real[index] : (double)instance->state.block.integer[index];
}

static void into_block(Instance *instance, int64_t index, double value) {
    if (SLOTS[index].flags & REAL) instance->state.block.real[index] = value;
    else if (SLOTS[index].flags & BOOLEAN) instance->state.block.integer[index] = value != 0;
    else instance->state.block.integer[index] = fabs(value) < 0x1p63 ? (int64_t)nearbyint(value) : INT64_MAX;
}

static bool is_same(double a, double b) { return a == b || (isnan(a) && isnan(b)); }

static Status check_value(const Instance *instance, const Variable *variable, double value) {
    if (is_same(value, variable->start) || (variable->flags & DERIVED && value == -1)) return STATUS_OK;
    if (variable->low <= value && value <= variable->high) return STATUS_OK;
    return refuse(instance, "%s is set to %g, but must be a number from %g to %g", variable->name, value, variable->low,
                  variable->high);
}

static Status show_outputs(Instance *instance) {
    const System *system = instance->system;
    if (!instance->has_looked) TRY(look(instance));
    TRY(run_script(instance, system->outputs, instance->progress.tick, instance->progress.t));
    for (const int32_t *index = system->live; index != system->live + system->n_live; index++)
        into_block(instance, *index, system->kernel->values[SLOTS[*index].shown]);
    return STATUS_OK;
}

/* A fixed parameter shows the value in force, such as a derived size. So only one that was set is taken from there. */
static void note_wishes(Instance *instance) {
    for (int64_t i = 0; i < SLOT_COUNT; i++)
        if (instance->was_set[i] || !(SLOTS[i].flags & FIXED)) instance->wishes[i] = in_block(instance, i), instance->was_set[i] = 0;
}

/* Initialises new instances of all components, so that nothing is left of earlier values. */
static Status start_system(Instance *instance) {
    const System *system = instance->system;
    double *values = system->kernel->values, t = time_of(system, 0);
    instance->generation++, instance->is_started = instance->has_looked = false;
    instance->progress = (Progress){.t = t};
    system->kernel->control->now = 0;
    memcpy(values, system->first_values, system->n_values * sizeof *values);
    for (int64_t i = 0; i < SLOT_COUNT; i++) {
        if (SLOTS[i].refusal) continue;
        TRY(check_value(instance, SLOTS + i, instance->wishes[i]));
        values[SLOTS[i].given] = instance->started_with[i] = instance->wishes[i];
    }
    TRY(run_script(instance, system->start, 0, t));
    instance->is_started = true;
    return STATUS_OK;
}

static Status initialize(Instance *instance) {
    double t = time_of(instance->system, 0);
    if (!(fabs(instance->state.time - t) <= 1e-9 + 1e-15 * fabs(t)))
        return refuse(instance, "this system starts at t = %.12g s, not at %.12g s. Export it with that start", t,
                      instance->state.time);
    note_wishes(instance);
    TRY(start_system(instance));
    for (int64_t i = 0; i < SLOT_COUNT; i++)
        if (SLOTS[i].flags & FIXED) into_block(instance, i, instance->system->kernel->values[SLOTS[i].shown]);
    return show_outputs(instance);
}

/* Many importers set every input at every step, so only what has changed is passed on. */
static Status take_new_values(Instance *instance) {
    const System *system = instance->system;
    double *values = system->kernel->values;
    for (const int32_t *index = system->tunable; index != system->tunable + system->n_tunable; index++) {
        const Variable *variable = SLOTS + *index;
        double value = in_block(instance, *index);
        if (is_same(value, values[variable->given])) continue;
        TRY(check_value(instance, variable, value));
        TRY(take_look_back(instance));
        values[variable->given] = value;
        TRY(run_script(instance, variable->write, instance->progress.tick, instance->progress.t));
    }
    return STATUS_OK;
}
