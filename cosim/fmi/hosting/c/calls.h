/* The FMI functions that can be forwarded, with their arguments after the instance.
 * The proxy's functions and the host's calls are both made from this one table. */

enum Role {
    PLAIN,
    SET,        /* has no results, so it may wait for the next round trip */
    MOVE,       /* a SET of continuous states, which a solver may try again if they are discarded */
    GET,        /* changes nothing, so it may be asked ahead */
    STEP, SAVE, FREE_STATE, FREE_INSTANCE
};
enum Kind {
    END, NUMBER, GIVEN, RESULT, CHANGED, GIVEN_TEXTS, RESULT_TEXTS, GIVEN_BLOBS, RESULT_BLOBS, BLOB_SIZES,
    RESULT_SIZE, STATE, NEW_STATE, OLD_STATE, EVENT_INFO
};
enum { MOST_ARGUMENTS = 8, ONE = -1 };

typedef union { int64_t whole; double real; void *pointer; } Value;
/* `count` is the position of the argument that says how many items of `size` bytes there are, or ONE. */
typedef struct { enum Kind kind; int size, count; } Argument;
typedef struct { const char *name; enum Role role; Argument arguments[MOST_ARGUMENTS + 1]; } Function;
typedef struct { int flags[5]; double time; } EventInfo; /* FMI 2's, whose padding depends on the platform */

#define NOTHING (ABSENT, , , END, 0, 0)
#define AN_INT (PRESENT, int, whole, NUMBER, 0, 0)
#define A_BYTE (PRESENT, unsigned char, whole, NUMBER, 0, 0)
#define A_COUNT (PRESENT, size_t, whole, NUMBER, 0, 0)
#define A_REAL (PRESENT, double, real, NUMBER, 0, 0)
#define ARRAY(kind, size, count) (PRESENT, void *, pointer, kind, size, count)
#define CELL(size) ARRAY(CHANGED, size, ONE)
#define A(kind) ARRAY(kind, 0, ONE)
#define REFERENCES ARRAY(GIVEN, 4, 1), A_COUNT
#define REALS(kind) ARRAY(kind, 8, 1), A_COUNT

#define ACCESS(X, fmi, Type, size)                              \
    X(fmi##Get##Type, GET, REFERENCES, ARRAY(RESULT, size, 1)) \
    X(fmi##Set##Type, SET, REFERENCES, ARRAY(GIVEN, size, 1))
#define ACCESS3(X, Type, size)                                           \
    X(fmi3Get##Type, GET, REFERENCES, ARRAY(RESULT, size, 3), A_COUNT) \
    X(fmi3Set##Type, SET, REFERENCES, ARRAY(GIVEN, size, 3), A_COUNT)

#define IN_ALL(X, fmi)                                  \
    X(fmi##Terminate, PLAIN, NOTHING)                   \
    X(fmi##SetTime, SET, A_REAL)                        \
    X(fmi##SetContinuousStates, MOVE, REALS(GIVEN))     \
    X(fmi##GetContinuousStates, PLAIN, REALS(CHANGED))  \
    X(fmi##GetEventIndicators, PLAIN, REALS(CHANGED))

#define IN_1_AND_2(X, fmi, boolean)                                                                  \
    ACCESS(X, fmi, Real, 8) ACCESS(X, fmi, Integer, 4) ACCESS(X, fmi, Boolean, boolean)              \
    X(fmi##GetString, GET, REFERENCES, ARRAY(RESULT_TEXTS, 0, 1))                                    \
    X(fmi##SetString, SET, REFERENCES, ARRAY(GIVEN_TEXTS, 0, 1))                                     \
    X(fmi##SetRealInputDerivatives, SET, REFERENCES, ARRAY(GIVEN, 4, 1), ARRAY(GIVEN, 8, 1))         \
    X(fmi##GetRealOutputDerivatives, GET, REFERENCES, ARRAY(GIVEN, 4, 1), ARRAY(RESULT, 8, 1))       \
    X(fmi##GetRealStatus, PLAIN, AN_INT, CELL(8))                                                    \
    X(fmi##GetBooleanStatus, PLAIN, AN_INT, CELL(boolean))                                           \
    X(fmi##GetDerivatives, PLAIN, REALS(CHANGED))

#define IN_2_AND_3(X, fmi, State, Deserialize, BOOLEAN, boolean)                          \
    X(fmi##SetDebugLogging, PLAIN, BOOLEAN, A_COUNT, ARRAY(GIVEN_TEXTS, 0, 1))            \
    X(fmi##FreeInstance, FREE_INSTANCE, NOTHING)                                          \
    X(fmi##Reset, PLAIN, NOTHING)                                                         \
    X(fmi##ExitInitializationMode, PLAIN, NOTHING)                                        \
    X(fmi##EnterEventMode, PLAIN, NOTHING)                                                \
    X(fmi##EnterContinuousTimeMode, PLAIN, NOTHING)                                       \
    X(fmi##CompletedIntegratorStep, PLAIN, BOOLEAN, CELL(boolean), CELL(boolean))         \
    X(fmi##GetNominalsOfContinuousStates, PLAIN, REALS(CHANGED))                          \
    X(fmi##Get##State, SAVE, A(NEW_STATE))                                                \
    X(fmi##Set##State, PLAIN, A(STATE))                                                   \
    X(fmi##Free##State, FREE_STATE, A(OLD_STATE))                                         \
    X(fmi##Serialized##State##Size, PLAIN, A(STATE), A(RESULT_SIZE))                      \
    X(fmi##Serialize##State, PLAIN, A(STATE), ARRAY(RESULT, 1, 2), A_COUNT)               \
    X(fmi##Deserialize##State, PLAIN, ARRAY(GIVEN, 1, 1), A_COUNT, A(NEW_STATE))

#define FUNCTIONS(X)                                                                                            \
    IN_ALL(X, fmi) IN_1_AND_2(X, fmi, 1)                                                                        \
    X(fmiInitializeSlave, PLAIN, A_REAL, A_BYTE, A_REAL)                                                        \
    X(fmiDoStep, STEP, A_REAL, A_REAL, A_BYTE)                                                                  \
    X(fmiTerminateSlave, PLAIN, NOTHING)                                                                        \
    X(fmiFreeSlaveInstance, FREE_INSTANCE, NOTHING)                                                             \
    X(fmiInitialize, PLAIN, A_BYTE, A_REAL, CELL(16))                                                           \
    X(fmiEventUpdate, PLAIN, A_BYTE, CELL(16))                                                                  \
    X(fmiCompletedIntegratorStep, PLAIN, CELL(1))                                                               \
    X(fmiGetNominalContinuousStates, PLAIN, REALS(CHANGED))                                                     \
    X(fmiFreeModelInstance, FREE_INSTANCE, NOTHING)                                                             \
                                                                                                                \
    IN_ALL(X, fmi2) IN_1_AND_2(X, fmi2, 4) IN_2_AND_3(X, fmi2, FMUstate, DeSerialize, AN_INT, 4)                \
    X(fmi2SetupExperiment, PLAIN, AN_INT, A_REAL, A_REAL, AN_INT, A_REAL)                                       \
    X(fmi2EnterInitializationMode, PLAIN, NOTHING)                                                              \
    X(fmi2DoStep, STEP, A_REAL, A_REAL, AN_INT)                                                                 \
    X(fmi2NewDiscreteStates, PLAIN, A(EVENT_INFO))                                                              \
    X(fmi2GetDirectionalDerivative, PLAIN, REFERENCES, ARRAY(GIVEN, 4, 3), A_COUNT, ARRAY(GIVEN, 8, 3),         \
      ARRAY(RESULT, 8, 1))                                                                                      \
                                                                                                                \
    IN_ALL(X, fmi3) IN_2_AND_3(X, fmi3, FMUState, Deserialize, A_BYTE, 1)                                       \
    ACCESS3(X, Float32, 4) ACCESS3(X, Float64, 8) ACCESS3(X, Boolean, 1)                                        \
    ACCESS3(X, Int8, 1) ACCESS3(X, Int16, 2) ACCESS3(X, Int32, 4) ACCESS3(X, Int64, 8)                          \
    ACCESS3(X, UInt8, 1) ACCESS3(X, UInt16, 2) ACCESS3(X, UInt32, 4) ACCESS3(X, UInt64, 8)                      \
    X(fmi3GetString, GET, REFERENCES, ARRAY(RESULT_TEXTS, 0, 3), A_COUNT)                                       \
    X(fmi3SetString, SET, REFERENCES, ARRAY(GIVEN_TEXTS, 0, 3), A_COUNT)                                        \
    X(fmi3GetBinary, GET, REFERENCES, ARRAY(BLOB_SIZES, 0, 4), ARRAY(RESULT_BLOBS, 0, 4), A_COUNT)              \
    X(fmi3SetBinary, SET, REFERENCES, ARRAY(BLOB_SIZES, 0, 4), ARRAY(GIVEN_BLOBS, 0, 4), A_COUNT)               \
    X(fmi3GetClock, PLAIN, REFERENCES, ARRAY(CHANGED, 1, 1))                                                    \
    X(fmi3SetClock, PLAIN, REFERENCES, ARRAY(GIVEN, 1, 1))                                                      \
    X(fmi3GetIntervalDecimal, PLAIN, REFERENCES, ARRAY(CHANGED, 8, 1), ARRAY(CHANGED, 4, 1))                    \
    X(fmi3SetIntervalDecimal, PLAIN, REFERENCES, ARRAY(GIVEN, 8, 1))                                            \
    X(fmi3GetShiftDecimal, PLAIN, REFERENCES, ARRAY(CHANGED, 8, 1))                                             \
    X(fmi3EnterConfigurationMode, PLAIN, NOTHING)                                                               \
    X(fmi3ExitConfigurationMode, PLAIN, NOTHING)                                                                \
    X(fmi3EnterInitializationMode, PLAIN, A_BYTE, A_REAL, A_REAL, A_BYTE, A_REAL)                               \
    X(fmi3EnterStepMode, PLAIN, NOTHING)                                                                        \
    X(fmi3DoStep, STEP, A_REAL, A_REAL, A_BYTE, CELL(1), CELL(1), CELL(1), CELL(8))                             \
    X(fmi3UpdateDiscreteStates, PLAIN, CELL(1), CELL(1), CELL(1), CELL(1), CELL(1), CELL(8))                    \
    X(fmi3GetContinuousStateDerivatives, PLAIN, REALS(CHANGED))                                                 \
    X(fmi3GetNumberOfContinuousStates, PLAIN, A(RESULT_SIZE))                                                   \
    X(fmi3GetNumberOfEventIndicators, PLAIN, A(RESULT_SIZE))                                                    \
    X(fmi3GetOutputDerivatives, GET, REFERENCES, ARRAY(GIVEN, 4, 1), ARRAY(RESULT, 8, 4), A_COUNT)              \
    X(fmi3GetDirectionalDerivative, PLAIN, REFERENCES, ARRAY(GIVEN, 4, 3), A_COUNT, ARRAY(GIVEN, 8, 5),         \
      A_COUNT, ARRAY(RESULT, 8, 7), A_COUNT)

/* EACH(X, arguments) is X(position, type, member of Value, kind, size, count) for each argument. */
#define EACH(X, ...) EACH_OF_8(X, __VA_ARGS__, NOTHING, NOTHING, NOTHING, NOTHING, NOTHING, NOTHING, NOTHING, )
#define EACH_OF_8(X, a, b, c, d, e, f, g, h, ...) \
    AT(X, 0, a) AT(X, 1, b) AT(X, 2, c) AT(X, 3, d) AT(X, 4, e) AT(X, 5, f) AT(X, 6, g) AT(X, 7, h)
#define AT(X, i, argument) AT_OPENED(X, i, OPEN argument)
#define AT_OPENED(...) AT_IF(__VA_ARGS__)
#define AT_IF(X, i, when, ...) when(X(i, __VA_ARGS__))
#define OPEN(...) __VA_ARGS__
#define PRESENT(...) __VA_ARGS__
#define ABSENT(...)

#define INDEX(name, ...) name##_index,
enum { FUNCTIONS(INDEX) N_FUNCTIONS };

#define DESCRIBE_ARGUMENT(i, type, member, kind, size, count) [i] = {kind, size, count},
#define DESCRIBE(name, role, ...) {#name, role, {EACH(DESCRIBE_ARGUMENT, __VA_ARGS__)[MOST_ARGUMENTS] = {END}}},
static const Function functions[] = {FUNCTIONS(DESCRIBE)};

#define PARAMETER(i, type, ...) , type a##i
