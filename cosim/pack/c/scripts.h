/* Runs what cosim does in Python around the kernel, which the export has written out as scripts of operations. */

static const char *name_of_slot(const System *system, int64_t slot) {
    for (int64_t i = 0; i < system->n_names; i++)
        if (system->names[i].slot == slot) return system->names[i].text;
    return "a value";
}

/* Where the kernel would hand over to Python, the packed system can only fail. */
static Status explain(Instance *instance, const Op *op, int reason, double t) {
    const System *system = instance->system;
    Outcome outcome = system->kernel->outcome;
    system->kernel->outcome = (Outcome){0};
    const char *label = system->labels[op - system->kernel->ops];
    bool has_status = reason == TRANSFER_FAILED || reason == STEP_NEEDS_PYTHON;
    EACH_PART if (has_status && part->cells[HANDLE] == op->handle) {
        int terminated = 0, (*ask)(void *, int, int *) = NULL;
        if (part->version == 2 && part->library && outcome.status == FMI_DISCARD) ask = cosim_symbol(part->library, "fmi2GetBooleanStatus");
        outcome.terminate |= ask && (unsigned)ask(op->handle, 3 /* fmi2Terminated */, &terminated) <= FMI_WARNING && terminated;
        part->worst = outcome.status;
    }
    if (reason == NOT_A_NUMBER) return refuse(instance, "%s is NaN at t = %.12g s", name_of_slot(system, outcome.slot), t);
    if (op->kind == REQUIRE)
        return refuse(instance, "%s: at t = %.12g s, this is %g, but must be a number from %g to %g", label, t,
                      system->kernel->values[op->source], op->low, op->high);
    if (op->loop)
        return refuse(instance, "the loop of %s has no solution within its tolerance at t = %.12g s, or one of them "
                      "has discarded a step, stopped early or given NaN", label, t);
    if (reason == TRANSFER_FAILED || outcome.status > FMI_DISCARD) return refuse(instance, "%s failed at t = %.12g s", label, t);
    if (outcome.terminate) return refuse(instance, "%s asked to end the run in its step from t = %.12g s", label, t);
    return refuse(instance, "%s %s at t = %.12g s, which a packed system cannot handle. Run it in cosim", label,
                  outcome.status == FMI_DISCARD ? "discarded its step" : "returned early or reached an event", t);
}

static Status run_script(Instance *instance, Script script, int64_t now, double t);

/* As `_settle` in initialization.py. Only a loop that is iterated must converge. */
static Status settle_cycle(Instance *instance, Op *op, double t) {
    const Loop *loop = op->loop;
    int64_t n = loop->n_signals, rows = loop->depth + 1;
    double *values = instance->system->kernel->values, *past = loop->work, *guess = past + rows * 2 * n;
    gather(guess, values, loop->signals, n);
    for (int64_t k = 0; k < loop->max_iterations; k++) {
        spread(guess, values, loop->signals, n);
        TRY(run_script(instance, (Script){op + 1, op + 1 + op->count}, 0, t));
        double *result = past + k % rows * 2 * n;
        gather(result, values, loop->signals, n);
        bool is_solved = true;
        for (int64_t i = 0; i < n; i++) {
            double change = fabs(result[n + i] = result[i] - guess[i]);
            is_solved &= loop->iterates ? change / (1.0 + fabs(result[i])) <= loop->loop_tolerance
                                        : change <= loop->loop_tolerance * (1 + fabs(guess[i]));
        }
        if (is_solved) return STATUS_OK;
        if (loop->iterates) accelerate(loop, past, k, guess);
        else memcpy(guess, result, n * sizeof *guess);
    }
    if (loop->iterates) return explain(instance, op, PYTHON_IS_DUE, t);
    char message[400];
    snprintf(message, sizeof message, "the initial outputs of the cycle %s do not converge",
             instance->system->labels[op - instance->system->kernel->ops]);
    if (instance->logger) log_message(instance, STATUS_WARNING, "logStatusWarning", message);
    return STATUS_OK;
}

static Status expect_failure(Instance *instance, Op *op, double t) {
    instance->is_muted = true;
    Status status = run_script(instance, (Script){op + 1, op + 1 + op->count}, 0, t);
    instance->is_muted = false;
    if (status != STATUS_OK) return STATUS_OK;
    return refuse(instance, "with these values, cosim would initialise the cycle of %s in another order. "
                  "Set them before the export", instance->system->labels[op - instance->system->kernel->ops]);
}

static bool note_changes(const Op *op, double *values) {
    bool has_changed = false;
    for (int64_t i = 0; i < op->count; i++) {
        has_changed |= values[op->state + i] != values[op->slots[i]];
        values[op->state + i] = values[op->slots[i]];
    }
    return has_changed;
}

static Status run_script(Instance *instance, Script script, int64_t now, double t) {
    Kernel *kernel = instance->system->kernel;
    Part *parts = instance->system->parts;
    double *values = kernel->values;
    for (Op *op = script.first; op != script.end; op++) {
        int reason = RETURNED;
        switch (op->kind) {
        case FETCH: reason = get_outputs(&kernel->outcome, op, values, kernel->buffer); break;
        case PUT_CHANGES: if (!note_changes(op, values)) break; /* fall through */
        case PUT: reason = set_inputs(&kernel->outcome, op, values, kernel->buffer); break;
        case PUT_TEXT: TRY(put_text(instance, parts + op->target, (unsigned)op->row, (const char *)op->slots)); break;
        case UNLESS: if (values[op->source] != 0) op += op->count; break;
        case CALL: TRY(call_part(instance, parts + op->target, op->setting, t)); break;
        case SETTLE: TRY(settle_cycle(instance, op, t)); op += op->count; break;
        case EXPECT_FAILURE: TRY(expect_failure(instance, op, t)); op += op->count; break;
        default: reason = compute(op, values, now, t);
        }
        if (reason) return explain(instance, op, reason, t);
    }
    return STATUS_OK;
}
