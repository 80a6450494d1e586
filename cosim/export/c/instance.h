/* A running model: what the FMI 2 and FMI 3 functions share.
 *
 * The model's own file defines Variables, model_initialize, model_step and the tables of slots.
 * A value reference is the index of an 8-byte slot of Variables.
 */

#ifndef GIVEN_COUNT
#define GIVEN_COUNT 0
#endif
#ifndef HAS_HEAP
#define HAS_HEAP 0
#endif
typedef char every_variable_is_one_slot[sizeof(Variables) == 8 * (SLOT_COUNT - GIVEN_COUNT) ? 1 : -1];

typedef enum { INSTANTIATED, INITIALIZING, STEPPING, TERMINATED, FAILED } Mode;

typedef struct {
    union {
        Variables variables;
        double real[SLOT_COUNT];
        py_int integer[SLOT_COUNT];
    } block;
    double time;
    int32_t mode;
    int32_t changed; /* something was set since the initialisation hooks last ran */
} State;

/* A text that the importer has set, and that the model's code does not name. */
typedef struct Text {
    struct Text *next;
    char letters[];
} Text;

typedef struct {
    State state;
    Fault fault;
    char *name;
    void *environment;
    Logger logger;
    bool logs_all;
    Text *texts;
    bool follows[SLOT_COUNT]; /* a DERIVED slot whose value the hooks worked out */
} Instance;

typedef struct {
    size_t heap_size; /* in bytes */
    State state;
    py_int heap[];
} Saved;

/* A serialised state is this text, then the State and the heap as they lie in memory. */
static const char STATE_HEADER[] = "cosim state 1 " STATE_TOKEN;
#define SERIALIZED_SIZE (sizeof STATE_HEADER + sizeof(State))

static void log_message(const Instance *instance, Status status, const char *category, const char *message);

static void log_for_model(void *self, int level, const char *message) {
    const Instance *instance = self;
    if (!instance->logger) return;
    if (level == LOG_WARNING) log_message(instance, STATUS_WARNING, "logStatusWarning", message);
    else if (instance->logs_all) log_message(instance, STATUS_OK, "logAll", message);
}

static COLD Status refuse(const Instance *instance, const char *format, ...) {
    char message[800];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);
    if (instance && instance->logger) log_message(instance, STATUS_ERROR, "logStatusError", message);
    return STATUS_ERROR;
}

static COLD Status report_fault(Instance *instance) {
    const Fault *fault = &instance->fault;
    refuse(instance, "%s:%d: %s", fault->file, fault->line, fault->cause);
    instance->fault.cause = NULL;
    instance->state.mode = FAILED;
    return STATUS_ERROR;
}

static COLD Status out_of_turn(const Instance *instance, const char *what) {
    static const char *const when[] = {
        "before initialisation", "during initialisation", "after initialisation", "after termination",
        "after a failure"};
    return refuse(instance, "%s is not allowed %s", what, when[instance->state.mode]);
}

static Status reset(Instance *instance) {
    free(instance->fault.heap);
    instance->fault.heap = NULL;
    memset(&instance->state, 0, sizeof instance->state);
    memset(instance->follows, 0, sizeof instance->follows);
    for (size_t slot = 0; slot < SLOT_COUNT; slot++) {
        if (SLOT_FLAGS[slot] & REAL) instance->state.block.real[slot] = SLOTS[slot].real_start;
        else instance->state.block.integer[slot] = SLOTS[slot].integer_start;
    }
    instance->state.mode = INSTANTIATED;
    instance->state.changed = true;
    return STATUS_OK;
}

static void free_instance(Instance *instance) {
    while (instance && instance->texts) {
        Text *text = instance->texts;
        instance->texts = text->next;
        free(text);
    }
    while (instance && instance->fault.sites) free(instance->fault.scratch[--instance->fault.sites]);
    if (instance) free(instance->fault.scratch);
    if (instance) free(instance->name);
    if (instance) free(instance->fault.heap);
    free(instance);
}

/* `objection` is the reason to refuse, if the caller has one. */
static Instance *new_instance(const char *name, const char *token, Logger logger, void *environment,
                              bool logs_all, const char *objection) {
    Instance *instance = calloc(1, sizeof *instance);
    if (!name) name = "";
    if (!instance || !(instance->name = malloc(strlen(name) + 1))) {
        free(instance);
        return NULL;
    }
    memcpy(instance->name, name, strlen(name) + 1);
    instance->logger = logger;
    instance->logs_all = logs_all;
    instance->fault.log = log_for_model;
    instance->fault.instance = instance;
    instance->environment = environment;
    if (objection) {
        refuse(instance, "%s", objection);
    } else if (!token || strcmp(token, MODEL_TOKEN) != 0) {
        refuse(instance, "the model description is another model's: expected %s, got %s", MODEL_TOKEN,
               token ? token : "nothing");
    } else {
        reset(instance);
        return instance;
    }
    free_instance(instance);
    return NULL;
}

/* The hooks work out each DERIVED slot that is negative. What they worked out before is stale by now. */
static void unset_derived(Instance *instance) {
    double *real = instance->state.block.real;
    py_int *integer = instance->state.block.integer;
    for (size_t slot = 0; slot < SLOT_COUNT; slot++) {
        if (!(SLOT_FLAGS[slot] & DERIVED)) continue;
        if (SLOT_FLAGS[slot] & REAL) {
            if ((instance->follows[slot] |= real[slot] < 0)) real[slot] = -1;
        } else if ((instance->follows[slot] |= integer[slot] < 0)) integer[slot] = -1;
    }
}

static COLD Status initialize_if_changed(Instance *instance) {
    if (instance->state.changed) {
        unset_derived(instance);
        model_initialize(&instance->state.block.variables, &instance->fault);
    }
    instance->state.changed = false;
    return instance->fault.cause ? report_fault(instance) : STATUS_OK;
}

static Status enter_initialization(Instance *instance) {
    if (instance->state.mode != INSTANTIATED) return out_of_turn(instance, "entering initialisation");
    instance->state.mode = INITIALIZING;
    return STATUS_OK;
}

static Status exit_initialization(Instance *instance) {
    if (instance->state.mode != INITIALIZING) return out_of_turn(instance, "ending initialisation");
    instance->state.mode = STEPPING;
    return initialize_if_changed(instance);
}

static Status terminate(Instance *instance) {
    instance->state.mode = TERMINATED;
    return STATUS_OK;
}

static inline Status do_step(Instance *instance, double t, double dt) {
    if (UNLIKELY(instance->state.mode != STEPPING)) return out_of_turn(instance, "a step");
    instance->state.time = t + dt;
    model_step(&instance->state.block.variables, t, dt, &instance->fault);
    if (UNLIKELY(instance->fault.cause)) {
        instance->state.time = t;
        return report_fault(instance);
    }
    return STATUS_OK;
}

/* Getting and setting */

static inline bool has_flags(size_t slot, int mask, int flags) {
    if (UNLIKELY(slot >= SLOT_COUNT)) return false;
    return !UNLIKELY((SLOT_FLAGS[slot] & mask) != flags);
}

static COLD Status no_such_variable(const Instance *instance, size_t slot) {
    return refuse(instance, "no variable of this type has the value reference %lu", (unsigned long)slot);
}

static COLD Status check_setting(Instance *instance, size_t slot, int type) {
    if (!has_flags(slot, type, type)) return no_such_variable(instance, slot);
    if ((SLOT_FLAGS[slot] & FIXED) && instance->state.mode > INITIALIZING)
        return refuse(instance, "%s is fixed once initialisation has ended", SLOTS[slot].name);
    instance->follows[slot] = false;
    return STATUS_OK;
}

static const char *text_of(const Instance *instance, py_boxed symbol) {
    for (const char *const *known = TEXTS; *known; known++)
        if (py_same(py_text(*known), symbol)) return *known;
    for (const Text *text = instance->texts; text; text = text->next)
        if (py_same(py_text(text->letters), symbol)) return text->letters;
    return NULL;
}

static Status get_text(Instance *instance, size_t slot, const char **value) {
    if (!has_flags(slot, TEXT, TEXT)) return no_such_variable(instance, slot);
    if (instance->state.mode == INITIALIZING && initialize_if_changed(instance) != STATUS_OK) return STATUS_ERROR;
    *value = text_of(instance, instance->state.block.real[slot]);
    return *value ? STATUS_OK : refuse(instance, "%s holds a text that was set in another instance", SLOTS[slot].name);
}

static Status set_text(Instance *instance, size_t slot, const char *value) {
    if (check_setting(instance, slot, TEXT) != STATUS_OK) return STATUS_ERROR;
    if (!value) value = "";
    if (!text_of(instance, py_text(value))) {
        Text *text = malloc(sizeof *text + strlen(value) + 1);
        if (!text) return refuse(instance, "out of memory");
        memcpy(text->letters, value, strlen(value) + 1);
        text->next = instance->texts;
        instance->texts = text;
    }
    instance->state.block.real[slot] = py_text(value);
    instance->state.changed = true;
    return STATUS_OK;
}

/* Saved states */

static Status get_state(Instance *instance, void **saved) {
    const py_int *heap = HAS_HEAP ? instance->fault.heap : NULL;
    size_t heap_size = heap ? 8 * (size_t)heap[0] : 0;
    Saved *copy = *saved;
    if (!copy || copy->heap_size != heap_size) {
        if (!(copy = realloc(copy, sizeof *copy + heap_size))) return refuse(instance, "out of memory");
        copy->heap_size = heap_size;
        *saved = copy;
    }
    memcpy(&copy->state, &instance->state, sizeof(State));
    if (heap) memcpy(copy->heap, heap, heap_size);
    return STATUS_OK;
}

static Status set_state(Instance *instance, const Saved *saved) {
    if (!saved) return refuse(instance, "there is no state to restore");
    if (HAS_HEAP) {
        py_int *heap = NULL;
        if (saved->heap_size) {
            if (!(heap = malloc(saved->heap_size))) return refuse(instance, "out of memory");
            memcpy(heap, saved->heap, saved->heap_size);
        }
        free(instance->fault.heap);
        instance->fault.heap = heap;
    }
    memcpy(&instance->state, &saved->state, sizeof(State));
    return STATUS_OK;
}

static Status free_state(void **saved) {
    if (saved) {
        free(*saved);
        *saved = NULL;
    }
    return STATUS_OK;
}

static size_t serialized_size(const Saved *saved) { return SERIALIZED_SIZE + (saved ? saved->heap_size : 0); }

static Status serialize_state(const Instance *instance, const Saved *saved, char *bytes, size_t size) {
    if (!saved) return refuse(instance, "there is no state to serialise");
    if (size < serialized_size(saved))
        return refuse(instance, "the state needs %lu bytes, not %lu", (unsigned long)serialized_size(saved),
                      (unsigned long)size);
    memcpy(bytes, STATE_HEADER, sizeof STATE_HEADER);
    memcpy(bytes + sizeof STATE_HEADER, &saved->state, sizeof(State));
    memcpy(bytes + SERIALIZED_SIZE, saved->heap, saved->heap_size);
    return STATUS_OK;
}

/* Always makes a new state, as importers differ on whether they clear the pointer first. */
static Status deserialize_state(const Instance *instance, const char *bytes, size_t size, void **saved) {
    if (HAS_HEAP ? size < SERIALIZED_SIZE : size != SERIALIZED_SIZE)
        return refuse(instance, "this is not a state of this model: expected %lu bytes, got %lu",
                      (unsigned long)SERIALIZED_SIZE, (unsigned long)size);
    if (memcmp(bytes, STATE_HEADER, sizeof STATE_HEADER) != 0)
        return refuse(instance, "this is not a state of this model: its variables or its format differ");
    size_t heap_size = size - SERIALIZED_SIZE;
    Saved *copy = malloc(sizeof *copy + heap_size);
    if (!copy) return refuse(instance, "out of memory");
    copy->heap_size = heap_size;
    memcpy(&copy->state, bytes + sizeof STATE_HEADER, sizeof(State));
    memcpy(copy->heap, bytes + SERIALIZED_SIZE, heap_size);
    bool is_cut = heap_size % 8 || (heap_size && copy->heap[0] != (py_int)(heap_size / 8));
    if (is_cut || copy->state.mode < INSTANTIATED || copy->state.mode > FAILED) {
        free(copy);
        return refuse(instance, "this state is damaged");
    }
    *saved = copy;
    return STATUS_OK;
}

#define UNSUPPORTED(function, ...) \
    Status function(void *c, __VA_ARGS__) { return refuse(c, #function " is not supported"); }
