/* A battery written straight against FMI 2, to stand in for another tool's FMU: an energy store behind an
 * inverter with a 2 s lag and 96 % efficiency each way. It has only the functions that a master needs. */
#include <math.h>
#include <stdlib.h>

#include "fmi2Functions.h"

enum { P_REF, P_AC, E_AVAIL, E_FREE, P_LIM, SOC, E_NOM, P_NOM, COUNT };
static const double LAG = 2.0, EFFICIENCY = 0.96, MEGA = 1e6;

typedef struct {
    double value[COUNT], share, inverter;
} Pack;

fmi2Component fmi2Instantiate(fmi2String name, fmi2Type type, fmi2String guid, fmi2String resources,
                              const fmi2CallbackFunctions *callbacks, fmi2Boolean visible, fmi2Boolean logging) {
    Pack *pack = malloc(sizeof *pack);
    if (pack) *pack = (Pack){.value = {[E_NOM] = 4600, [P_NOM] = 159000}, .share = 0.47};
    return pack;
}

fmi2Status fmi2DoStep(fmi2Component c, fmi2Real t, fmi2Real h, fmi2Boolean no_rollback) {
    Pack *pack = c;
    double *v = pack->value, joules = v[E_NOM] * MEGA;
    double wanted = fmax(-v[P_NOM], fmin(v[P_NOM], v[P_REF]));
    pack->inverter += (wanted - pack->inverter) * -expm1(-h / LAG);
    double most_in = (1 - pack->share) * joules / EFFICIENCY / h, most_out = pack->share * joules * EFFICIENCY / h;
    v[P_AC] = fmax(-most_out, fmin(most_in, pack->inverter));
    pack->share += v[P_AC] * (v[P_AC] > 0 ? EFFICIENCY : 1 / EFFICIENCY) * h / joules;
    return fmi2OK;
}

fmi2Status fmi2GetReal(fmi2Component c, const fmi2ValueReference references[], size_t n, fmi2Real values[]) {
    Pack *pack = c;
    double *v = pack->value;
    v[E_AVAIL] = pack->share * v[E_NOM];
    v[E_FREE] = v[E_NOM] - v[E_AVAIL];
    v[P_LIM] = v[P_NOM];
    v[SOC] = 100 * pack->share;
    while (n--) {
        if (references[n] >= COUNT) return fmi2Error;
        values[n] = v[references[n]];
    }
    return fmi2OK;
}

fmi2Status fmi2SetReal(fmi2Component c, const fmi2ValueReference references[], size_t n, const fmi2Real values[]) {
    while (n--) {
        if (references[n] >= COUNT) return fmi2Error;
        ((Pack *)c)->value[references[n]] = values[n];
    }
    return fmi2OK;
}

fmi2Status fmi2SetupExperiment(fmi2Component c, fmi2Boolean has_tolerance, fmi2Real tolerance, fmi2Real start,
                               fmi2Boolean has_stop, fmi2Real stop) { return fmi2OK; }
fmi2Status fmi2EnterInitializationMode(fmi2Component c) { return fmi2OK; }
fmi2Status fmi2ExitInitializationMode(fmi2Component c) { return fmi2OK; }
fmi2Status fmi2Terminate(fmi2Component c) { return fmi2OK; }
void fmi2FreeInstance(fmi2Component c) { free(c); }
