/* y' = (u - y) / tau as an FMI 2 Model Exchange FMU and as an FMI 1 slave. Timing it times the master. */
#include <stdlib.h>

typedef struct { double u, y, tau; } Lag;

static void *create(void) {
    Lag *lag = malloc(sizeof *lag);
    if (lag) *lag = (Lag){.y = 1, .tau = 1000};
    return lag;
}
static int get(const double *lag, const unsigned *references, size_t n, double *values) {
    for (size_t i = 0; i < n; i++) values[i] = lag[references[i] % 3];
    return 0;
}
static int set(double *lag, const unsigned *references, size_t n, const double *values) {
    for (size_t i = 0; i < n; i++) lag[references[i] % 3] = values[i];
    return 0;
}
#define RETURNS(status, name) int name(void) { return status; }

void *fmi2Instantiate(void) { return create(); }
void fmi2FreeInstance(Lag *lag) { free(lag); }
int fmi2GetReal(double *lag, unsigned *which, size_t n, double *values) { return get(lag, which, n, values); }
int fmi2SetReal(double *lag, unsigned *which, size_t n, double *values) { return set(lag, which, n, values); }
int fmi2SetContinuousStates(Lag *lag, const double *x) { return lag->y = *x, 0; }
int fmi2GetContinuousStates(Lag *lag, double *x) { return *x = lag->y, 0; }
int fmi2GetNominalsOfContinuousStates(Lag *lag, double *x) { return *x = 1, 0; }
int fmi2GetDerivatives(Lag *lag, double *slope) { return *slope = (lag->u - lag->y) / lag->tau, 0; }
int fmi2GetEventIndicators(Lag *lag, double *z, size_t n) { return n ? *z = lag->y + 2, 0 : 0; } /* never crossed */
int fmi2NewDiscreteStates(Lag *lag, int *flags) { return flags[0] = flags[1] = flags[2] = flags[3] = flags[4] = 0; }
int fmi2CompletedIntegratorStep(Lag *lag, int is_final, int *event, int *end) { return *event = *end = 0; }

void *Lag_fmiInstantiateSlave(void) { return create(); }
void Lag_fmiFreeSlaveInstance(Lag *lag) { free(lag); }
int Lag_fmiGetReal(double *lag, unsigned *which, size_t n, double *values) { return get(lag, which, n, values); }
int Lag_fmiSetReal(double *lag, unsigned *which, size_t n, double *values) { return set(lag, which, n, values); }
int Lag_fmiDoStep(Lag *lag, double t, double h) { return lag->y += h * (lag->u - lag->y) / lag->tau, 0; }

/* FMPy looks up every function of the standard. */
#define BOTH(status, name) RETURNS(status, fmi2##name) RETURNS(status, Lag_fmi##name)
#define BOTH_WAYS(status, name) BOTH(status, Get##name) BOTH(status, Set##name)
BOTH(0, GetVersion) BOTH(0, GetTypesPlatform) BOTH(0, SetDebugLogging) BOTH_WAYS(0, Integer) BOTH_WAYS(0, Boolean)
BOTH_WAYS(0, String) BOTH_WAYS(3, FMUstate) BOTH(3, FreeFMUstate) BOTH(3, SerializedFMUstateSize)
BOTH(3, SerializeFMUstate) BOTH(3, DeSerializeFMUstate) BOTH(3, Reset) BOTH(3, GetDirectionalDerivative)
BOTH(0, SetupExperiment) BOTH(0, EnterInitializationMode) BOTH(0, ExitInitializationMode) BOTH(0, Terminate)
BOTH(0, EnterEventMode) BOTH(0, EnterContinuousTimeMode) BOTH(0, SetTime) BOTH(0, InitializeSlave)
BOTH(0, TerminateSlave) BOTH(3, ResetSlave) BOTH(3, CancelStep) BOTH(3, SetRealInputDerivatives)
BOTH(3, GetRealOutputDerivatives) BOTH(3, GetStatus) BOTH(3, GetRealStatus) BOTH(3, GetIntegerStatus)
BOTH(3, GetBooleanStatus) BOTH(3, GetStringStatus)
