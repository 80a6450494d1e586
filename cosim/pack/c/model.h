/* Compiles one native model into the packed FMU. MODEL_SOURCE is its file, and FIND gives its functions by name. */
#include <math.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "fmi2Functions.h"

#define MODEL_JOINED(prefix, name) prefix##name
#define MODEL_PREFIXED(prefix, name) MODEL_JOINED(prefix, name)
#undef fmi2FullName
#define fmi2FullName(name) MODEL_PREFIXED(FIND, name)
#define FMI2_OVERRIDE_FUNCTION_PREFIX
#ifndef _WIN32
#pragma GCC visibility push(hidden)
#endif

#include MODEL_SOURCE

void *FIND(const char *name) {
#define OFFER(function) if (!strcmp(name, #function)) return (void *)function;
    OFFER(fmi2Instantiate) OFFER(fmi2FreeInstance) OFFER(fmi2SetupExperiment) OFFER(fmi2EnterInitializationMode)
    OFFER(fmi2ExitInitializationMode) OFFER(fmi2Terminate) OFFER(fmi2DoStep) OFFER(fmi2GetReal) OFFER(fmi2SetReal)
    OFFER(fmi2GetInteger) OFFER(fmi2SetInteger) OFFER(fmi2GetBoolean) OFFER(fmi2SetBoolean) OFFER(fmi2SetString)
    OFFER(fmi2GetFMUstate) OFFER(fmi2SetFMUstate) OFFER(fmi2FreeFMUstate) OFFER(fmi2SerializedFMUstateSize)
    OFFER(fmi2SerializeFMUstate) OFFER(fmi2DeSerializeFMUstate)
    return NULL;
}
