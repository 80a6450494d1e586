/* A running packed system. It stands in for a model's instance.h, so that the same shells give the FMI functions. */
#include <float.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

#define EXPORT static __attribute__((unused))
#define WITHOUT_THREADS
#include "kernel.c"

#include "files.h"
#include "image.h"

/* What the shells use. Their functions name their arguments `instance`, `c` and `resources`. */
#define UNLIKELY RARELY
#define COLD __attribute__((cold, noinline, unused))
#define SLOTS (instance->system->variables)
#define SLOT_COUNT (instance->system->n_variables)
#define has_flags(slot, mask, wanted) ((slot) < (size_t)SLOT_COUNT && (SLOTS[slot].flags & (mask)) == (wanted))
#define new_instance(...) new_system(resources, __VA_ARGS__)
#define free_state(state) free_saved(c, state)
#define UNSUPPORTED(function, ...) Status function(void *c, __VA_ARGS__) { return refuse(c, #function " is not supported"); }
typedef int64_t py_int;

#define TRY(call) do { if (RARELY((call) != STATUS_OK)) return STATUS_ERROR; } while (0)

typedef enum { INSTANTIATED, INITIALIZING, STEPPING, TERMINATED, FAILED } Mode;

typedef struct {
    int64_t tick, is_between, changes; /* the last tick that is not after t, and how many changes events have made */
    double t;
} Progress;

typedef struct {
    struct {
        struct {
            double *real;
            py_int *integer;
        } block;
        double time;
        int32_t mode, changed;
    } state;
    double *wishes, *started_with; /* the start values. `wishes`, `was_set` and the block adjoin. */
    int64_t *was_set;
    System *system;
    Progress progress;
    int64_t changes_before_look, generation; /* how often the components were instantiated */
    bool is_started, has_looked, look_fires, logs_all, is_muted;
    char *name, *folder, *image;
    const Link *links_end;
    void *environment;
    Logger logger;
} Instance;

static void log_message(const Instance *instance, Status status, const char *category, const char *message);

static COLD Status refuse(const Instance *instance, const char *format, ...) {
    char message[800];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);
    if (instance && instance->logger && !instance->is_muted) log_message(instance, STATUS_ERROR, "logStatusError", message);
    return STATUS_ERROR;
}

static Status out_of_turn(const Instance *instance, const char *what) {
    return refuse(instance, "%s is not allowed %s", what, instance->state.mode == FAILED ? "after a failure" : "in this mode");
}

static Status failing(Instance *instance, Status status) {
    if (status != STATUS_OK) instance->state.mode = FAILED;
    return status;
}

static size_t arrays_size(const Instance *instance) { return 4 * 8 * SLOT_COUNT; }

#include "parts.h"
#include "scripts.h"
#include "stepping.h"
#include "variables.h"
#include "states.h"

static Status reset(Instance *instance) {
    for (int64_t i = 0; i < SLOT_COUNT; i++) into_block(instance, i, instance->wishes[i] = SLOTS[i].start), instance->was_set[i] = 0;
    instance->state.mode = INSTANTIATED, instance->state.changed = true, instance->state.time = time_of(instance->system, 0);
    return STATUS_OK;
}

static void free_instance(Instance *instance) {
    if (!instance) return;
    if (instance->system) EACH_PART close_part(part);
    free(instance->name), free(instance->folder), free(instance->image), free(instance->wishes), free(instance);
}

static Status open_system(Instance *instance, const char *resources, const char *token) {
    size_t size = 0;
    char *folder = resources ? cosim_path_of(resources) : NULL;
    if (folder && *folder && strchr("/\\", folder[strlen(folder) - 1])) folder[strlen(folder) - 1] = '\0';
    char *file = (instance->folder = folder) ? cosim_joined(folder, "/system.bin", "") : NULL;
    instance->image = file ? cosim_read_file(file, &size) : NULL;
    free(file);
    if (!instance->image) return refuse(instance, "system.bin cannot be read from the FMU's resources at %s", resources ? resources : "no location");
    System *system = open_image(instance->image, size, &instance->links_end);
    if (!system || strcmp(system->build, BUILD)) return refuse(instance, "resources/system.bin is damaged, or belongs to another FMU");
    if (!token || strcmp(token, system->token))
        return refuse(instance, "the model description is another system's: expected %s, got %s", system->token, token ? token : "nothing");
    instance->system = system;
    if (!(instance->wishes = calloc(5 * SLOT_COUNT + 1, 8))) return refuse(instance, "out of memory");
    instance->was_set = (int64_t *)instance->wishes + SLOT_COUNT;
    instance->state.block.real = instance->wishes + 2 * SLOT_COUNT;
    instance->state.block.integer = instance->was_set + 2 * SLOT_COUNT;
    instance->started_with = instance->wishes + 4 * SLOT_COUNT;
    return reset(instance);
}

static Instance *new_system(const char *resources, const char *name, const char *token, Logger logger, void *environment,
                            bool logs_all, const char *objection) {
    Instance *instance = calloc(1, sizeof *instance);
    if (!instance || !(instance->name = cosim_joined(name ? name : "", "", ""))) return free(instance), NULL;
    instance->logger = logger, instance->environment = environment, instance->logs_all = logs_all;
    Status status = objection ? refuse(instance, "%s", objection) : open_system(instance, resources, token);
    return status == STATUS_OK ? instance : (free_instance(instance), NULL);
}

static Status initialize_if_changed(Instance *instance) {
    if (!instance->state.changed) return STATUS_OK;
    instance->state.changed = false;
    return failing(instance, initialize(instance));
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
    if (instance->state.mode == STEPPING) instance->state.mode = TERMINATED;
    return STATUS_OK;
}

static Status do_step(Instance *instance, double t, double dt) {
    if (instance->state.mode != STEPPING) return out_of_turn(instance, "a step");
    if (instance->state.changed) TRY(failing(instance, take_new_values(instance)));
    instance->state.changed = false;
    TRY(failing(instance, step_system(instance, t, dt)));
    return failing(instance, show_outputs(instance));
}

static COLD Status no_such_variable(const Instance *instance, size_t slot) {
    return refuse(instance, "no variable of this type has the value reference %lu", (unsigned long)slot);
}

static Status check_setting(Instance *instance, size_t slot, int type) {
    if (!has_flags(slot, type, type)) return no_such_variable(instance, slot);
    if (SLOTS[slot].refusal) return refuse(instance, "%s cannot be set: %s", SLOTS[slot].name, SLOTS[slot].refusal);
    if ((SLOTS[slot].flags & FIXED) && instance->state.mode > INITIALIZING)
        return refuse(instance, "%s is fixed once initialisation has ended", SLOTS[slot].name);
    instance->was_set[slot] = 1;
    return STATUS_OK;
}

static Status get_text(Instance *instance, size_t slot, const char **value) { return no_such_variable(instance, slot); }
static Status set_text(Instance *instance, size_t slot, const char *value) { return no_such_variable(instance, slot); }
