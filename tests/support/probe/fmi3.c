#define FMI_VERSION 3
#define STATUS fmi3Status
#include "fmi3Functions.h"
#include "model.h"

static void say(Model *m, int status, const char *format, const char *text, double number) {
    char message[256];
    snprintf(message, sizeof message, format, text, number);
    ((fmi3LogMessageCallback)m->logger)(m->environment, status, "log", message);
}

void *fmi3InstantiateModelExchange(fmi3String name, fmi3String token, fmi3String path, bool visible, bool on,
                                   void *environment, fmi3LogMessageCallback logger) {
    Model *m = create(name, token, path, "number.txt", 0);
    if (m) m->logger = (void (*)())logger, m->environment = environment, m->trace = on, m->exchange = 1;
    return m;
}
void *fmi3InstantiateCoSimulation(fmi3String name, fmi3String token, fmi3String path, bool visible, bool on,
                                  bool events, bool early, const unsigned required[], size_t n, void *environment,
                                  fmi3LogMessageCallback logger, fmi3IntermediateUpdateCallback intermediate) {
#ifdef REFUSES_EVENT_MODE
    if (events) return NULL;
#endif
    Model *m = fmi3InstantiateModelExchange(name, token, path, visible, on, environment, logger);
    if (m) m->exchange = 0, m->events = events, m->early = early;
    return m;
}
void fmi3FreeInstance(void *c) { destroy(c); }
STATUS fmi3EnterConfigurationMode(void *c) { ENTER(INSTANTIATED); m->s.mode = CONFIGURING; return OK; }
STATUS fmi3ExitConfigurationMode(void *c) { ENTER(CONFIGURING); m->s.mode = INSTANTIATED; return OK; }
STATUS fmi3EnterInitializationMode(void *c, bool has_tolerance, double tolerance, double start, bool has_stop,
                                   double stop) {
    ENTER(INSTANTIATED);
    begin(m, start, has_stop, stop);
    m->s.mode = INITIALIZING;
    return OK;
}
STATUS fmi3ExitInitializationMode(void *c) {
    ENTER(INITIALIZING);
    v[FIRST_U] = v[U];
    m->s.mode = m->exchange || m->events ? EVENT : STEPPING;
    return OK;
}
STATUS fmi3Terminate(void *c) { ENTER(STEPPING | DISCARDED | EVENT | CONTINUOUS); m->s.mode = ENDED; return OK; }
STATUS fmi3EnterEventMode(void *c) {
    ENTER(((Model *)c)->events ? STEPPING : CONTINUOUS);
    m->s.mode = EVENT;
    return OK;
}
STATUS fmi3EnterStepMode(void *c) { ENTER(EVENT); m->s.mode = STEPPING, m->s.was_set = 0; return OK; }
STATUS fmi3UpdateDiscreteStates(void *c, bool *again, bool *terminate, bool *nominals, bool *changed, bool *timed,
                                double *time) {
    ENTER(EVENT);
    int status = update(m);
    *again = m->exchange && v[FAULT] == F_STALL, *terminate = wants_to_end(m), *nominals = false, *changed = true;
    *timed = v[PERIOD] > 0, *time = next_tick(m);
    return status;
}
/* It flags its state events, and leaves the time events that it announced to the importer. */
STATUS fmi3DoStep(void *c, double t, double h, bool no_rollback, bool *event, bool *terminate, bool *early,
                  double *reached) {
    ENTER(STEPPING);
    int status = advance(m, t, h, no_rollback);
    if (status > WARNING) return status;
    if (!m->events && v[Y] >= v[LIMIT] - 1e-12) update(m);
    *event = v[Y] >= v[LIMIT] - 1e-12, *terminate = wants_to_end(m), *early = v[TIME] < t + h, *reached = v[TIME];
    return status;
}

static double *array(Model *m, unsigned reference, size_t *length) {
    *length = reference == VECTOR ? m->s.size : 2 * m->s.size;
    return reference == VECTOR ? m->s.vector : m->s.matrix;
}
STATUS fmi3GetFloat64(void *c, const unsigned r[], size_t n, double out[], size_t count) {
    GETTING(INSTANTIATED | READABLE);
    size_t k = 0, length;
    for (size_t i = 0; i < n; i++) {
        if (r[i] < SIZE) out[k++] = real(m, r[i] < REALS ? r[i] : TIME);
        else if (r[i] == PRODUCT)
            for (int row = 0; row < 2; row++, k++) {
                out[k] = 0;
                for (size_t j = 0; j < m->s.size; j++) out[k] += m->s.matrix[row * m->s.size + j] * m->s.vector[j];
            }
        else for (double *values = array(m, r[i], &length); length--;) out[k++] = *values++;
    }
    return k == count ? OK : refuse(m, "getting a wrong number of values");
}
STATUS fmi3SetFloat64(void *c, const unsigned r[], size_t n, const double in[], size_t count) {
    SETTING(INSTANTIATED | INITIALIZING | STEPPING | EVENT | CONTINUOUS);
    size_t k = 0, length;
    for (size_t i = 0; i < n; i++) {
        if (r[i] >= REALS) for (double *values = array(m, r[i], &length); length--;) *values++ = in[k++];
        else if (set_real(m, r[i], in[k++])) return ERROR;
    }
    return k == count ? OK : refuse(m, "setting a wrong number of values");
}

#define WITH_COUNT , size_t count
#define NUMBERS(Type) TYPED_ACCESS(fmi3Get##Type, fmi3Set##Type, fmi3##Type, WITH_COUNT)
NUMBERS(Float32) NUMBERS(Int8) NUMBERS(UInt8) NUMBERS(Int16) NUMBERS(UInt16)
NUMBERS(Int32) NUMBERS(UInt32) NUMBERS(Int64) NUMBERS(UInt64) NUMBERS(Boolean)
TEXT_ACCESS(fmi3GetString, fmi3SetString, WITH_COUNT)
STATUS fmi3GetBinary(void *c, const unsigned r[], size_t n, size_t sizes[], fmi3Binary out[], size_t count) {
    GETTING(READABLE);
    while (n--) sizes[n] = m->s.data_size, out[n] = (fmi3Binary)m->s.data;
    return OK;
}
STATUS fmi3SetBinary(void *c, const unsigned r[], size_t n, const size_t sizes[], const fmi3Binary in[],
                     size_t count) {
    SETTING(INSTANTIATED | INITIALIZING | STEPPING | EVENT);
    memcpy(m->s.data, in[0], m->s.data_size = sizes[0]);
    return OK;
}

STATE_ACCESS(fmi3GetFMUState, fmi3SetFMUState, fmi3FreeFMUState, fmi3SerializedFMUStateSize,
             fmi3SerializeFMUState, fmi3DeserializeFMUState, fmi3Byte)
EQUATIONS(fmi3SetTime, fmi3SetContinuousStates, fmi3GetContinuousStates, fmi3GetNominalsOfContinuousStates,
          fmi3GetContinuousStateDerivatives, fmi3GetEventIndicators, fmi3EnterContinuousTimeMode)
STATUS fmi3GetDirectionalDerivative(void *c, const unsigned unknowns[], size_t n, const unsigned knowns[], size_t k,
                                    const double seed[], size_t seeds, double out[], size_t outs) {
    ENTER(READABLE);
    if (n * k * seeds * outs != 1 || *unknowns != DER_Y || *knowns != Y) return refuse(m, "another derivative");
    *out = -*seed / v[TAU];
    return OK;
}
STATUS fmi3GetNumberOfContinuousStates(void *c, size_t *n) { *n = 1; return OK; }
STATUS fmi3GetNumberOfEventIndicators(void *c, size_t *n) { *n = 2; return OK; }
STATUS fmi3CompletedIntegratorStep(void *c, bool no_rollback, bool *event, bool *terminate) {
    ENTER(CONTINUOUS);
    if (no_rollback) m->promised = v[TIME];
    *event = *terminate = false;
    v[STEPS]++;
    return OK;
}
