#define FMI_VERSION 1
#define STATUS int
#include "model.h"

typedef struct { void (*logger)(), *allocate, *release, *step_finished; } Callbacks;
typedef void Logger(void *, const char *, int, const char *, const char *, ...);

static void say(Model *m, int status, const char *format, const char *text, double number) {
    ((Logger *)m->logger)(m, m->name, status, "log", format, text, number);
}

void *Probe_fmiInstantiateSlave(const char *name, const char *guid, const char *location, const char *mime,
                                double timeout, char visible, char interactive, Callbacks callbacks, char on) {
    Model *m = create(name, guid, location, "/resources/number.txt", 1);
    if (m) m->logger = callbacks.logger, m->trace = on;
    return m;
}
int Probe_fmiInitializeSlave(void *c, double start, char has_stop, double stop) {
    ENTER(INSTANTIATED);
    begin(m, start, has_stop, stop);
    v[FIRST_U] = v[U];
    m->s.mode = STEPPING;
    return OK;
}
int Probe_fmiDoStep(void *c, double t, double h, char is_new) { ENTER(STEPPING); return advance(m, t, h); }
int Probe_fmiTerminateSlave(void *c) { ENTER(STEPPING | DISCARDED); m->s.mode = ENDED; return OK; }
void Probe_fmiFreeSlaveInstance(void *c) { destroy(c); }
REAL_ACCESS(Probe_fmiGetReal, Probe_fmiSetReal)
TYPED_ACCESS(Probe_fmiGetInteger, Probe_fmiSetInteger, int, )
TYPED_ACCESS(Probe_fmiGetBoolean, Probe_fmiSetBoolean, char, )
TEXT_ACCESS(Probe_fmiGetString, Probe_fmiSetString, )
