/* Saved states. One holds the system as it was before the look, which is then taken again. */

typedef struct {
    uint64_t checksum; /* of the rest, once it is serialised */
    char token[40];
    int64_t size, generation, mode, changed, now, n_parts;
    double time;
    Progress progress;
    /* Then the instance's arrays and, once initialised, the values. Then for each component the size of its
     * serialised state and that state, or 8 and a pointer where it cannot serialise. */
} Saved;

static size_t padded(size_t size) { return (size + 7) / 8 * 8; }
static char *saved_arrays(const Saved *saved) { return (char *)(saved + 1); }
static char *saved_values(const Instance *instance, const Saved *saved) { return saved_arrays(saved) + arrays_size(instance); }

static int64_t *saved_parts(const Instance *instance, const Saved *saved) {
    return (int64_t *)saved_values(instance, saved) + instance->system->n_values;
}

static Status free_saved(Instance *instance, void **state) {
    Saved *saved = state ? *state : NULL;
    if (!saved) return STATUS_OK;
    int64_t *entry = saved->n_parts && saved->generation == instance->generation ? saved_parts(instance, saved) : NULL;
    for (int64_t i = 0; entry && i < saved->n_parts; i++, entry += 1 + padded(*entry) / 8)
        if (!instance->system->parts[i].can_serialize) free_part_state(instance->system->parts + i, (void **)(entry + 1));
    free(saved);
    *state = NULL;
    return STATUS_OK;
}

/* Gives `size` more bytes at the end, which are zero. */
static void *extend(Saved **saved, size_t size) {
    size_t before = *saved ? (size_t)(*saved)->size : 0;
    Saved *larger = realloc(*saved, before + padded(size));
    if (!larger) return NULL;
    memset((char *)larger + before, 0, padded(size));
    (*saved = larger)->size = before + padded(size);
    return (char *)larger + before;
}

static Status save_part(Instance *instance, Part *part, void **state, Saved **saved) {
    size_t size = sizeof *state;
    TRY(get_part_state(instance, part, state));
    if (part->can_serialize) TRY(CALL_PART(STATE_SIZE, (void *, void *, size_t *), part->cells[HANDLE], *state, &size));
    int64_t *entry = extend(saved, 8 + size);
    if (!entry) return refuse(instance, "out of memory");
    *entry = size, (*saved)->n_parts++;
    if (part->can_serialize) return CALL_PART(SERIALIZE, (void *, void *, void *, size_t), part->cells[HANDLE], *state, entry + 1, size);
    memcpy(entry + 1, state, size), *state = NULL;
    return STATUS_OK;
}

static Status save_system(Instance *instance, Saved **saved) {
    const System *system = instance->system;
    size_t values_size = instance->state.mode >= STEPPING ? system->n_values * sizeof(double) : 0;
    if (values_size) TRY(take_look_back(instance));
    if (!extend(saved, sizeof **saved + arrays_size(instance) + values_size)) return refuse(instance, "out of memory");
    **saved = (Saved){.size = (*saved)->size, .generation = instance->generation, .mode = instance->state.mode,
                      .changed = instance->state.changed, .now = system->kernel->control->now,
                      .time = instance->state.time, .progress = instance->progress};
    snprintf((*saved)->token, sizeof(*saved)->token, "%s", system->token);
    memcpy(saved_arrays(*saved), instance->wishes, arrays_size(instance));
    if (!values_size) return STATUS_OK;
    memcpy(saved_values(instance, *saved), system->kernel->values, values_size);
    EACH_PART {
        void *state = NULL;
        Status status = save_part(instance, part, &state, saved);
        free_part_state(part, &state);
        TRY(status);
    }
    return look(instance);
}

static Status get_state(Instance *instance, void **state) {
    if (instance->state.mode == FAILED) return out_of_turn(instance, "saving the state");
    EACH_PART if (!part->can_roll_back) return refuse(instance, "%s cannot save its state", part->name);
    Saved *saved = NULL;
    Status status = failing(instance, save_system(instance, &saved));
    free_saved(instance, status == STATUS_OK ? state : (void **)&saved);
    if (saved) *state = saved;
    return status;
}

static Status restore_part(Instance *instance, Part *part, const int64_t *entry) {
    void *state = NULL;
    if (!part->can_serialize) return memcpy(&state, entry + 1, sizeof state), set_part_state(instance, part, state);
    TRY(CALL_PART(DESERIALIZE, (void *, const void *, size_t, void **), part->cells[HANDLE], entry + 1, *entry, &state));
    Status status = set_part_state(instance, part, state);
    free_part_state(part, &state);
    return status;
}

static Status restore_system(Instance *instance, const Saved *saved) {
    const System *system = instance->system;
    memcpy(instance->wishes, saved_arrays(saved), arrays_size(instance));
    instance->state.mode = saved->mode, instance->state.time = saved->time;
    instance->state.changed = saved->changed || saved->mode < STEPPING;
    if (saved->mode < STEPPING) return STATUS_OK;
    /* An FMU's state need not hold its fixed parameters, and one that has failed may take no more calls. */
    bool starts_anew = !instance->is_started || memcmp(instance->wishes, instance->started_with, 8 * SLOT_COUNT);
    EACH_PART starts_anew |= part->worst >= (part->can_serialize ? FMI_DISCARD : FMI_FATAL);
    EACH_PART if (!part->can_serialize && (starts_anew || saved->generation != instance->generation))
        return refuse(instance, "this state is from before %s was started again, which cannot serialise its own", part->name);
    if (starts_anew) TRY(start_system(instance));
    const int64_t *entry = saved_parts(instance, saved);
    EACH_PART {
        TRY(restore_part(instance, part, entry));
        entry += 1 + padded(*entry) / 8, part->worst = 0;
    }
    memcpy(system->kernel->values, saved_values(instance, saved), system->n_values * sizeof(double));
    system->kernel->control->now = saved->now, instance->progress = saved->progress, instance->has_looked = false;
    return look(instance);
}

static Status set_state(Instance *instance, const Saved *saved) {
    return saved ? failing(instance, restore_system(instance, saved)) : refuse(instance, "there is no state to restore");
}

static size_t serialized_size(const Saved *saved) { return saved ? saved->size : 0; }

static Status serialize_state(const Instance *instance, Saved *saved, char *bytes, size_t size) {
    EACH_PART if (!part->can_serialize) return refuse(instance, "%s cannot serialise its state", part->name);
    if (!saved || size < (size_t)saved->size) return refuse(instance, "there is no state, or too little room for it");
    saved->checksum = checksum(saved->token, saved->size - 8);
    memcpy(bytes, saved, saved->size);
    return STATUS_OK;
}

static Status deserialize_state(const Instance *instance, const char *bytes, size_t size, void **state) {
    Saved head = {0};
    if (size >= sizeof head) memcpy(&head, bytes, sizeof head);
    if (strncmp(head.token, instance->system->token, sizeof head.token)) return refuse(instance, "this is not a state of this system");
    if ((size_t)head.size != size || head.checksum != checksum(bytes + 8, size - 8)) return refuse(instance, "this state is damaged");
    if (!(*state = malloc(size))) return refuse(instance, "out of memory");
    memcpy(*state, bytes, size);
    return STATUS_OK;
}
