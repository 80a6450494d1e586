/* What the code that inlining.py writes is made of. With MODEL_UNIT, this stands in for a model's FMI shell. */
#ifdef MODEL_UNIT

typedef int Status;
typedef void (*Logger)(void);
enum { STATUS_OK, STATUS_WARNING, STATUS_ERROR = 3 };

#include "instance.h"

static void log_message(const Instance *instance, Status status, const char *category, const char *message) {}

#define VARIABLE(reference) instance->state.block.real[reference]

/* False if the model's own fmi2DoStep is to be called. That reports a fault which this step has left. */
static inline bool step_quietly(Instance *instance, double t, double dt) {
    if (UNLIKELY(instance->state.mode != STEPPING)) return false;
    instance->state.time = t + dt;
    model_step(&instance->state.block.variables, t, dt, &instance->fault);
    return !UNLIKELY(instance->fault.cause);
}

#else

#define EXPORT static __attribute__((unused))
#define WITHOUT_THREADS
#include "kernel.c"

/* The compiler can then drop the choices that depend on these fields. */
#define KNOWN(field, value) if (op->field != (value)) __builtin_unreachable();
#define AT_PLACE(place, call) \
    if (RARELY(reason = (call))) return kernel->op = op - kernel->ops, kernel->position = (place) + 1, reason;

/* After a step that did not go quietly, or gave a NaN. */
OUT_OF_LINE int finish_loudly(Kernel *kernel, const Op *op, double t, int has_stepped) {
    unsigned status = has_stepped ? 0 : ((DoStep2 *)op->do_step)(op->handle, t, op->dt, 0);
    if (status > FMI_WARNING) return kernel->outcome.status = status, STEP_NEEDS_PYTHON;
    return get_outputs(&kernel->outcome, op, kernel->values, kernel->buffer);
}

INLINE int conclude_step(Kernel *kernel, const Op *op, double t, int trouble) {
    return RARELY(trouble) ? finish_loudly(kernel, op, t, trouble == NOT_A_NUMBER) : RETURNED;
}

#ifdef _WIN32
__declspec(dllexport)
#endif
int cosim_run_inlined(Kernel *kernel, int64_t until) {
    Control *control = kernel->control;
    double *values = kernel->values;
    Op *op, *ops = kernel->ops;
    int reason;
    for (int64_t now = control->now; now < until && !control->pause; control->now = now += kernel->stride) {
        double t = control->t = time_at(kernel, now);
#include "point.h"
    }
    return RETURNED;
}

#endif
