/* The least that an FMI 2 FMU can do: y' = (gain * u - y) / tau. Timing it times the master. */
#include <stdlib.h>

#ifndef SUBSTEPS /* more of them make a step as costly as a real model's */
#define SUBSTEPS 1
#endif

typedef struct { double u, y, tau, gain; } Lag;

void *fmi2Instantiate(void) {
    Lag *lag = malloc(sizeof *lag);
    if (lag) *lag = (Lag){.y = 1, .tau = 1e6, .gain = -1};
    return lag;
}
int fmi2DoStep(Lag *lag, double t, double h, int no_rollback) {
    for (int i = 0; i < SUBSTEPS; i++) lag->y += h / SUBSTEPS * (lag->gain * lag->u - lag->y) / lag->tau;
    return 0;
}
int fmi2GetReal(const double *lag, const unsigned *references, size_t n, double *values) {
    for (size_t i = 0; i < n; i++) values[i] = lag[references[i] % 4];
    return 0;
}
int fmi2SetReal(double *lag, const unsigned *references, size_t n, const double *values) {
    for (size_t i = 0; i < n; i++) lag[references[i] % 4] = values[i];
    return 0;
}
void fmi2FreeInstance(Lag *lag) { free(lag); }
const char *fmi2GetVersion(void) { return "2.0"; }
const char *fmi2GetTypesPlatform(void) { return "default"; }

/* Other masters look up every function of the standard. */
#define RETURNS(status, name) int fmi2##name(void) { return status; }
#define BOTH_WAYS(status, name) RETURNS(status, Get##name) RETURNS(status, Set##name)
RETURNS(0, SetupExperiment) RETURNS(0, EnterInitializationMode) RETURNS(0, ExitInitializationMode)
RETURNS(0, SetDebugLogging) RETURNS(0, Terminate) BOTH_WAYS(0, Integer) BOTH_WAYS(0, Boolean) BOTH_WAYS(0, String)
BOTH_WAYS(3, FMUstate) RETURNS(3, FreeFMUstate) RETURNS(3, SerializedFMUstateSize) RETURNS(3, SerializeFMUstate)
RETURNS(3, DeSerializeFMUstate) RETURNS(3, Reset) RETURNS(3, CancelStep) RETURNS(3, GetDirectionalDerivative)
RETURNS(3, SetRealInputDerivatives) RETURNS(3, GetRealOutputDerivatives) RETURNS(3, GetStatus)
RETURNS(3, GetRealStatus) RETURNS(3, GetIntegerStatus) RETURNS(3, GetBooleanStatus) RETURNS(3, GetStringStatus)
