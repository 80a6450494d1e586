/* An FMI 2 FMU of real variables around a few lines of C. tests/support/small_fmus.py defines the hooks. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "fmi2Functions.h"

typedef struct { double v[32], t, tolerance; int is_running; } State;
typedef struct { State s; char resources[1024]; fmi2CallbackFunctions calls; } Model;

#define OPEN Model *m = c; double *v = m->s.v; (void)v
#define FAIL(text) return m->calls.logger(m->calls.componentEnvironment, "", 3, "", text), fmi2Error
#define PLAIN(name) fmi2Status name(void *c) { return fmi2OK; }

static fmi2Status update(Model *m) {
    double *v = m->s.v, t = m->s.t;
    (void)v, (void)t;
    if (!m->s.is_running) { INITIALIZE; }
    OUTPUTS;
    return fmi2OK;
}

void *fmi2Instantiate(fmi2String name, fmi2Type type, fmi2String guid, fmi2String uri,
                      const fmi2CallbackFunctions *calls, int visible, int logging) {
    CREATE;
    Model *m = calloc(1, sizeof *m);
    m->s = (State){.v = {STARTS}};
    memcpy(&m->calls, calls, sizeof *calls);
    snprintf(m->resources, sizeof m->resources, "%s", uri + strlen("file://"));
    return m;
}
void fmi2FreeInstance(void *c) { free(c); }
fmi2Status fmi2SetupExperiment(void *c, int has, double tolerance, double start, int has_stop, double stop) {
    OPEN;
    m->s.t = start, m->s.tolerance = has ? tolerance : 0;
    return fmi2OK;
}
fmi2Status fmi2ExitInitializationMode(void *c) {
    fmi2Status status = update(c);
    ((Model *)c)->s.is_running = 1;
    return status;
}
PLAIN(fmi2EnterInitializationMode) PLAIN(fmi2Terminate) PLAIN(fmi2EnterEventMode) PLAIN(fmi2EnterContinuousTimeMode)
fmi2Status fmi2GetReal(void *c, const unsigned r[], size_t n, double out[]) {
    OPEN;
    READING;
    fmi2Status status = update(m);
    while (n--) out[n] = v[r[n]];
    return status;
}
fmi2Status fmi2SetReal(void *c, const unsigned r[], size_t n, const double in[]) {
    OPEN;
    while (n--) v[r[n]] = in[n];
    return fmi2OK;
}
fmi2Status fmi2DoStep(void *c, double t, double h, int is_final) {
    OPEN;
    STEP;
    m->s.t = t + h;
    return fmi2OK;
}
fmi2Status fmi2GetFMUstate(void *c, void **state) { *state = memcpy(malloc(sizeof(State)), c, sizeof(State)); return fmi2OK; }
fmi2Status fmi2SetFMUstate(void *c, void *state) { memcpy(c, state, sizeof(State)); return fmi2OK; }
fmi2Status fmi2FreeFMUstate(void *c, void **state) { free(*state); *state = NULL; return fmi2OK; }

/* Model Exchange. The states are the first variables. */
fmi2Status fmi2SetTime(void *c, double t) { ((Model *)c)->s.t = t; return fmi2OK; }
fmi2Status fmi2SetContinuousStates(void *c, const double x[], size_t n) { memcpy(c, x, n * sizeof *x); return fmi2OK; }
fmi2Status fmi2GetContinuousStates(void *c, double x[], size_t n) { memcpy(x, c, n * sizeof *x); return fmi2OK; }
fmi2Status fmi2GetDerivatives(void *c, double dx[], size_t n) { OPEN; DERIVATIVES; return fmi2OK; }
fmi2Status fmi2GetDirectionalDerivative(void *c, const unsigned unknowns[], size_t n, const unsigned knowns[],
                                        size_t n_knowns, const double seed[], double dx[]) {
    OPEN;
    for (size_t each = 0; each < n; each++)
        if (n != n_knowns || knowns[each] != each || unknowns[each] != 31 - each) FAIL("illegal: another derivative");
    DIRECTIONAL;
    return fmi2OK;
}
fmi2Status fmi2GetEventIndicators(void *c, double z[], size_t n) { OPEN; update(m); INDICATORS; return fmi2OK; }
fmi2Status fmi2NewDiscreteStates(void *c, fmi2EventInfo *info) {
    OPEN;
    *info = (fmi2EventInfo){.valuesOfContinuousStatesChanged = 1};
    update(m);
    EVENT;
    return fmi2OK;
}
fmi2Status fmi2CompletedIntegratorStep(void *c, int is_final, int *event, int *terminate) {
    OPEN;
    *event = *terminate = 0;
    COMPLETED;
    return fmi2OK;
}
