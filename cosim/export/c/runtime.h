/* Python's arithmetic, for models that were translated from Python.
 *
 * Where Python raises, these functions record the first fault and give a harmless value. Loops end once
 * there is a fault, and the FMI function that was called reports it. A step that succeeds pays one
 * well-predicted branch for each check.
 */
#ifndef COSIM_RUNTIME_H
#define COSIM_RUNTIME_H

/* A fused multiply-add rounds once where Python rounds twice. */
#if defined(__clang__)
#pragma STDC FP_CONTRACT OFF
#elif defined(__GNUC__) && defined(__FP_FAST_FMA)
#pragma GCC optimize("fp-contract=off")
#elif defined(_MSC_VER)
#pragma fp_contract(off)
#endif

#include <math.h>
#include <stdarg.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#if defined(__GNUC__)
#define UNLIKELY(condition) __builtin_expect(!!(condition), 0)
#define COLD __attribute__((cold, noinline, unused))
#define MAY_ALIAS __attribute__((may_alias))
#else
#define UNLIKELY(condition) (condition)
#define COLD
#define MAY_ALIAS
#endif

typedef int64_t py_int;
typedef int64_t py_bool;
typedef double py_boxed; /* a number, or a symbol */

typedef struct {
    const char *cause; /* NULL while all is well */
    const char *file;
    int line;
    char text[400];
    void (*log)(void *instance, int level, const char *message);
    void *instance;
    bool has_warned[1024]; /* of arithmetic on numpy's numbers, by line */
    py_int *heap; /* for lists that grow: NULL, or the number of words in use and then the others */
    uint64_t shown[61]; /* hashes of recent warnings that are not repeated */
    py_int **scratch; /* for long lists that last only for a step. Each starts with its room */
    py_int sites;
} Fault;

/* Any 8 bytes of the model, by their value reference. */
typedef union {
    double real;
    py_int integer;
} MAY_ALIAS AnySlot;
#define SLOT(type, reference) ((AnySlot *)self)[reference].type

/* What the FMI functions know of each variable. */
enum { REAL = 1, INTEGER = 2, BOOLEAN = 4, FIXED = 8, DERIVED = 16, TEXT = 32 };
typedef struct {
    const char *name;
    double real_start;
    py_int integer_start;
    size_t length; /* of the array that starts here; 1 for a scalar, 0 inside an array */
} Slot;

/* AT(12) passes on where in the Python source we are. */
#define AT(line) fault, source, line
#define WHERE Fault *fault, const char *source, int line

#define ZERO_DIVISION "division by zero"
#define DOMAIN_ERROR "math domain error"
#define COMPLEX_POWER "a negative number to a fractional power: " DOMAIN_ERROR
#define RANGE_ERROR "math range error: the result is too large"
#define INT_OVERFLOW "a whole number does not fit in 64 bits"
#define NOT_WHOLE "cannot convert NaN or infinity to a whole number"
#define EXACT_LIMIT (INT64_C(1) << 53)

static inline int py_fail(const char *cause, WHERE) {
    if (!fault->cause) {
        fault->cause = cause;
        fault->file = source;
        fault->line = line;
    }
    return 0;
}

/* Whether the fault's message starts with these words. If so, it is cleared. */
static inline bool py_caught(Fault *fault, const char *words) {
    size_t size = strlen(words);
    if (!fault->cause || strncmp(fault->cause, words, size) || (fault->cause[size] && fault->cause[size] != ':'))
        return false;
    fault->cause = NULL;
    return true;
}

static COLD void py_raise(WHERE, const char *format, ...) {
    va_list numbers;
    if (fault->cause) return;
    va_start(numbers, format);
    vsnprintf(fault->text, sizeof fault->text, format, numbers);
    va_end(numbers);
    py_fail(fault->text, AT(line));
}

static inline uint64_t py_hash(const char *text) {
    uint64_t hash = UINT64_C(0xcbf29ce484222325);
    for (; *text; text++) hash = (hash ^ (unsigned char)*text) * UINT64_C(0x100000001b3);
    return hash;
}

enum { LOG_INFO, LOG_WARNING, LOG_ONCE };

static COLD void py_message(Fault *fault, int level, const char *format, ...) {
    char message[400];
    va_list numbers;
    if (fault->cause) return;
    va_start(numbers, format);
    vsnprintf(message, sizeof message, format, numbers);
    va_end(numbers);
    if (level == LOG_ONCE) {
        uint64_t hash = py_hash(message);
        if (fault->shown[hash % 61] == hash) return;
        fault->shown[hash % 61] = hash;
    }
    fault->log(fault->instance, level == LOG_INFO ? LOG_INFO : LOG_WARNING, message);
}

static COLD void py_print(Fault *fault, const char *format, ...) {
    va_list numbers;
    if (fault->cause) return;
    va_start(numbers, format);
    vprintf(format, numbers);
    va_end(numbers);
    fflush(stdout);
}

/* A float in the fewest digits that read back as it. */
static COLD const char *py_repr(double x, char text[32]) {
    int digits = 0;
    if (!isfinite(x)) return isnan(x) ? "nan" : x < 0 ? "-inf" : "inf";
    do snprintf(text, 32, "%.*e", digits, x);
    while (strtod(text, NULL) != x && ++digits < 17);
    int power = atoi(strchr(text, 'e') + 1);
    if (power >= -4 && power < 16) snprintf(text, 32, "%.*f", digits > power ? digits - power : 1, x);
    return text;
}

/* Symbols: None, a text or a member of an Enum. Each is a NaN that no arithmetic gives, and holds a hash. */

#define SYMBOL_MARK UINT64_C(0x7ffc)
#define PY_NONE py_symbol(0)

static inline uint64_t py_bits(py_boxed x) {
    uint64_t bits;
    memcpy(&bits, &x, sizeof bits);
    return bits;
}

static inline py_boxed py_symbol(uint64_t hash) {
    uint64_t bits = SYMBOL_MARK << 48 | (hash << 16 >> 16);
    py_boxed x;
    memcpy(&x, &bits, sizeof x);
    return x;
}

static inline py_boxed py_text(const char *text) { return py_symbol(py_hash(text)); }

static inline bool py_is_symbol(py_boxed x) { return py_bits(x) >> 48 == SYMBOL_MARK; }
static inline bool py_same(py_boxed a, py_boxed b) { return py_bits(a) == py_bits(b); }
static inline bool py_equal(py_boxed a, py_boxed b) { return py_is_symbol(a) ? py_same(a, b) : a == b; }

static inline double py_number(py_boxed x, WHERE) {
    return UNLIKELY(py_is_symbol(x)) ? py_fail("a number is needed here, not None or a text", AT(line)) : x;
}

/* Floats */

static inline double py_min(double a, double b) { return b < a ? b : a; }
static inline double py_max(double a, double b) { return b > a ? b : a; }

static inline double py_divide(double a, double b, WHERE) {
    if (UNLIKELY(b == 0)) return py_fail(ZERO_DIVISION, AT(line));
    return a / b;
}

/* fmod, which some versions of glibc compute a bit at a time. The remainder is exact either way. */
static inline double py_remainder(double a, double b) {
#if defined(__GLIBC__)
    double quotient = a / b;
    if (b > 0 && quotient >= 1 && quotient < 1e15) {
        double rest = fma(-(double)(int64_t)quotient, b, a);
        return rest < 0 ? rest + b : rest;
    }
#endif
    return fmod(a, b);
}

static inline double py_modulo(double a, double b, WHERE) {
    if (UNLIKELY(b == 0)) return py_fail(ZERO_DIVISION, AT(line));
    double rest = py_remainder(a, b);
    if (rest == 0) return copysign(0.0, b);
    return (b < 0) != (rest < 0) ? rest + b : rest;
}

static inline double py_floor_divide(double a, double b, WHERE) {
    if (UNLIKELY(b == 0)) return py_fail(ZERO_DIVISION, AT(line));
    double rest = py_remainder(a, b);
    double quotient = (a - rest) / b; /* a whole number, but for rounding */
    if (rest != 0 && (b < 0) != (rest < 0)) quotient -= 1.0;
    if (quotient == 0) return copysign(0.0, a / b);
    double below = floor(quotient);
    return quotient - below > 0.5 ? below + 1.0 : below;
}

/* On arrays, numpy gives NaN or infinity for a divisor of zero. */
static inline double py_array_modulo(double a, double b) { return b == 0 ? NAN : py_modulo(a, b, NULL, "", 0); }
static inline double py_array_floor_divide(double a, double b) {
    return b == 0 ? a / b : py_floor_divide(a, b, NULL, "", 0);
}

static inline double py_pow(double a, double b, WHERE) {
    double result = pow(a, b);
    if (UNLIKELY(!isfinite(result)) && isfinite(a) && isfinite(b))
        return py_fail(a == 0 ? ZERO_DIVISION : isnan(result) ? COMPLEX_POWER : RANGE_ERROR, AT(line));
    return result;
}

/* math.pow, whose errors are of other classes than those of the operator. */
static inline double py_math_pow(double a, double b, WHERE) {
    double result = pow(a, b);
    if (UNLIKELY(!isfinite(result)) && isfinite(a) && isfinite(b))
        return py_fail(a == 0 || isnan(result) ? DOMAIN_ERROR : RANGE_ERROR, AT(line));
    return result;
}

static inline double py_fmod(double a, double b, WHERE) {
    double result = py_remainder(a, b);
    if (UNLIKELY(isnan(result)) && !isnan(a) && !isnan(b)) return py_fail(DOMAIN_ERROR, AT(line));
    return result;
}

/* The math module raises where a function turns a number into NaN, or a finite one into infinity. */
#define CHECKED(name, function, if_infinite)                                     \
    static inline double py_##name(double x, WHERE) {                            \
        double result = function(x);                                             \
        if (UNLIKELY(!isfinite(result))) {                                       \
            if (isnan(result) && !isnan(x)) return py_fail(DOMAIN_ERROR, AT(line)); \
            if (isfinite(x)) return py_fail(if_infinite, AT(line));              \
        }                                                                        \
        return result;                                                           \
    }
#define GROWING(name) CHECKED(name, name, RANGE_ERROR)
#define BOUNDED_OR_SINGULAR(name) CHECKED(name, name, DOMAIN_ERROR)
GROWING(exp) GROWING(exp2) GROWING(expm1) GROWING(sinh) GROWING(cosh) CHECKED(gamma, tgamma, x > 0 ? RANGE_ERROR : DOMAIN_ERROR)
BOUNDED_OR_SINGULAR(log) BOUNDED_OR_SINGULAR(log2) BOUNDED_OR_SINGULAR(log10) BOUNDED_OR_SINGULAR(log1p)
BOUNDED_OR_SINGULAR(sin) BOUNDED_OR_SINGULAR(cos) BOUNDED_OR_SINGULAR(tan) BOUNDED_OR_SINGULAR(tanh)
BOUNDED_OR_SINGULAR(asin) BOUNDED_OR_SINGULAR(acos) BOUNDED_OR_SINGULAR(atan) BOUNDED_OR_SINGULAR(cbrt)
BOUNDED_OR_SINGULAR(asinh) BOUNDED_OR_SINGULAR(acosh) BOUNDED_OR_SINGULAR(atanh)
BOUNDED_OR_SINGULAR(erf) BOUNDED_OR_SINGULAR(erfc) BOUNDED_OR_SINGULAR(lgamma)

static inline double py_sqrt(double x, WHERE) {
    if (UNLIKELY(x < 0)) return py_fail(DOMAIN_ERROR, AT(line));
    return sqrt(x);
}

/* Python rounds the exact decimal value, as printf does. */
static inline double py_round(double x, int digits) {
    char decimal[64];
    if (!(fabs(x) < 1e16)) return x;
    snprintf(decimal, sizeof decimal, "%.*f", digits, x);
    return strtod(decimal, NULL);
}

/* sum() from Python 3.12 on (Neumaier 1974). */
static inline void py_add_compensated(double *total, double *lost, double x) {
    double sum = *total + x;
    *lost += fabs(*total) >= fabs(x) ? (*total - sum) + x : (x - sum) + *total;
    *total = sum;
}

/* Whole numbers */

static inline py_int py_min_int(py_int a, py_int b) { return b < a ? b : a; }
static inline py_int py_max_int(py_int a, py_int b) { return b > a ? b : a; }

static inline py_int py_to_int(double x, WHERE) {
    if (UNLIKELY(!(x >= -9223372036854775808.0 && x < 9223372036854775808.0)))
        return py_fail(isfinite(x) ? INT_OVERFLOW : isnan(x) ? "ValueError: " NOT_WHOLE : "OverflowError: " NOT_WHOLE, AT(line));
    return (py_int)x;
}

/* A whole number as a float, in a place where Python would not round it. */
static inline double py_exact(py_int x, WHERE) {
    if (UNLIKELY(x > EXACT_LIMIT || x < -EXACT_LIMIT))
        return py_fail("a whole number beyond 2**53 does not fit in a float", AT(line));
    return (double)x;
}

#if defined(__GNUC__)
#define OVERFLOWS(operation, a, b, result) __builtin_##operation##_overflow(a, b, result)
#else
#define OVERFLOWS(operation, a, b, result) py_##operation##_overflows(a, b, result)
static inline bool py_add_overflows(py_int a, py_int b, py_int *result) {
    *result = (py_int)((uint64_t)a + (uint64_t)b);
    return ((a ^ *result) & (b ^ *result)) < 0;
}
static inline bool py_sub_overflows(py_int a, py_int b, py_int *result) {
    *result = (py_int)((uint64_t)a - (uint64_t)b);
    return ((a ^ b) & (a ^ *result)) < 0;
}
static inline bool py_mul_overflows(py_int a, py_int b, py_int *result) {
    *result = (py_int)((uint64_t)a * (uint64_t)b);
    return a == -1 ? b == INT64_MIN : a != 0 && *result / a != b;
}
#endif

static inline py_int py_add(py_int a, py_int b, WHERE) {
    py_int result;
    return UNLIKELY(OVERFLOWS(add, a, b, &result)) ? py_fail(INT_OVERFLOW, AT(line)) : result;
}

static inline py_int py_subtract(py_int a, py_int b, WHERE) {
    py_int result;
    return UNLIKELY(OVERFLOWS(sub, a, b, &result)) ? py_fail(INT_OVERFLOW, AT(line)) : result;
}

static inline py_int py_multiply(py_int a, py_int b, WHERE) {
    py_int result;
    return UNLIKELY(OVERFLOWS(mul, a, b, &result)) ? py_fail(INT_OVERFLOW, AT(line)) : result;
}

static inline py_int py_negate(py_int x, WHERE) { return py_subtract(0, x, AT(line)); }
static inline py_int py_abs_int(py_int x, WHERE) { return x < 0 ? py_negate(x, AT(line)) : x; }

static inline py_int py_floor_divide_int(py_int a, py_int b, WHERE) {
    if (UNLIKELY(b == 0)) return py_fail(ZERO_DIVISION, AT(line));
    if (UNLIKELY(b == -1)) return py_negate(a, AT(line));
    return a / b - (a % b != 0 && (a < 0) != (b < 0));
}

static inline py_int py_modulo_int(py_int a, py_int b, WHERE) {
    if (UNLIKELY(b == 0)) return py_fail(ZERO_DIVISION, AT(line));
    py_int rest = b == -1 ? 0 : a % b;
    return rest != 0 && (rest < 0) != (b < 0) ? rest + b : rest;
}

static inline py_int py_power_int(py_int base, py_int exponent, WHERE) {
    py_int result = 1;
    for (; exponent > 0; exponent /= 2) {
        if (exponent % 2) result = py_multiply(result, base, AT(line));
        if (exponent > 1) base = py_multiply(base, base, AT(line));
    }
    return result;
}

/* With an exponent that may be negative, the result may be a fraction. */
static inline double py_power_any(py_int base, py_int exponent, WHERE) {
    if (exponent < 0) return py_pow((double)base, (double)exponent, AT(line));
    return py_exact(py_power_int(base, exponent, AT(line)), AT(line));
}

static inline py_int py_shift_left(py_int a, py_int count, WHERE) {
    if (UNLIKELY(count < 0)) return py_fail("negative shift count", AT(line));
    if (UNLIKELY(count > 63)) return a ? py_fail(INT_OVERFLOW, AT(line)) : 0;
    py_int result = (py_int)((uint64_t)a << count);
    return UNLIKELY(result >> count != a) ? py_fail(INT_OVERFLOW, AT(line)) : result;
}

static inline py_int py_shift_right(py_int a, py_int count, WHERE) {
    if (UNLIKELY(count < 0)) return py_fail("negative shift count", AT(line));
    return a >> py_min_int(count, 63);
}

/* numpy's numbers warn and go on, where Python's raise. */

static COLD double np_warn(double result, const char *cause, WHERE) {
    if (fault->has_warned[line % 1024] || fault->cause) return result;
    fault->has_warned[line % 1024] = true;
    py_message(fault, LOG_WARNING, "%s:%d: %s gives %g, as it does in numpy", source, line, cause, result);
    return result;
}

static inline double np_divide(double a, double b, WHERE) {
    return UNLIKELY(b == 0) ? np_warn(a / b, ZERO_DIVISION, AT(line)) : a / b;
}

static inline double np_modulo(double a, double b, WHERE) {
    return UNLIKELY(b == 0) ? np_warn(NAN, ZERO_DIVISION, AT(line)) : py_modulo(a, b, AT(line));
}

static inline double np_floor_divide(double a, double b, WHERE) {
    return UNLIKELY(b == 0) ? np_warn(a / b, ZERO_DIVISION, AT(line)) : py_floor_divide(a, b, AT(line));
}

static inline double np_pow(double a, double b, WHERE) {
    double result = pow(a, b);
    if (UNLIKELY(!isfinite(result)) && isfinite(a) && isfinite(b)) return np_warn(result, "a power", AT(line));
    return result;
}

static inline py_int np_modulo_int(py_int a, py_int b, WHERE) {
    return UNLIKELY(b == 0) ? (py_int)np_warn(0, ZERO_DIVISION, AT(line)) : py_modulo_int(a, b, AT(line));
}

static inline py_int np_floor_divide_int(py_int a, py_int b, WHERE) {
    return UNLIKELY(b == 0) ? (py_int)np_warn(0, ZERO_DIVISION, AT(line)) : py_floor_divide_int(a, b, AT(line));
}

static inline py_int np_broadcast(py_int a, py_int b, WHERE) {
    if (a == b || b == 1) return a;
    return a == 1 ? b : py_fail("the lengths of these arrays differ", AT(line));
}

/* Sequences */

static inline py_int py_index(py_int i, py_int length, WHERE) {
    if ((uint64_t)i < (uint64_t)length) return i;
    if (UNLIKELY(i >= 0 || i < -length)) return py_fail("index out of range", AT(line));
    return i + length;
}

static inline py_int py_ring(py_int first, py_int i, py_int room) {
    return first + i < room ? first + i : first + i - room;
}

/* A list that grows starts in the model's variables, and moves to an ever larger `place` on the heap. */
#define PY_ITEMS(type, own, place) ((place) ? (type *)(fault->heap + (place)) : (own))

static inline py_int py_room(py_int on_heap, py_int own) { return on_heap ? on_heap : own; }

static COLD void py_move(py_int needed, const void *own, py_int old, py_int width, py_int *place, py_int *room,
                         py_int *first, Fault *fault) {
    py_int used = fault->heap ? fault->heap[0] : 1, size = py_max_int(needed, 2 * old);
    size_t bytes = 8 * (size_t)width; /* of an item */
    bool can_fit = size < (py_int)(SIZE_MAX / 4 / bytes);
    py_int *heap = can_fit ? realloc(fault->heap, 8 * (size_t)used + bytes * size) : NULL;
    if (!heap) {
        py_fail("there is not enough memory for a list", fault, "model", 0);
        return;
    }
    const char *items = *place ? (const char *)(heap + *place) : (const char *)own;
    memcpy(heap + used, items + bytes * *first, bytes * (old - *first));
    memcpy(heap + used + width * (old - *first), items, bytes * *first);
    memset(heap + used + width * old, 0, bytes * (size - old));
    heap[0] = used + width * size;
    fault->heap = heap;
    *place = used;
    *room = size;
    *first = 0;
}

static inline void py_reserve(py_int needed, const void *own, py_int own_room, py_int width, py_int *place,
                              py_int *room, py_int *first, Fault *fault) {
    py_int old = py_room(*room, own_room);
    if (UNLIKELY(needed > old) && !fault->cause) py_move(needed, own, old, width, place, room, first, fault);
}

/* Memory for the list that one place in the code makes, which is kept for the next time. NULL after a fault. */
static inline void *py_scratch(py_int site, py_int count, WHERE) {
    if (fault->cause) return NULL;
    if (site >= fault->sites) {
        py_int **more = realloc(fault->scratch, sizeof *more * (site + 1));
        if (more) fault->scratch = more;
        while (more && fault->sites <= site) more[fault->sites++] = NULL;
    }
    py_int *block = site < fault->sites ? fault->scratch[site] : NULL;
    if (site < fault->sites && (!block || block[0] < count)) {
        block = count < (py_int)(SIZE_MAX / 64) ? realloc(block, 16 * (size_t)count + 16) : NULL;
        if (block) fault->scratch[site] = block, block[0] = 2 * count;
    }
    if (!block) py_fail("there is not enough memory for a list", AT(line));
    return block ? block + 1 : NULL;
}

static inline py_int py_slice_bound(py_int i, py_int length) {
    return i < 0 ? py_max_int(i + length, 0) : py_min_int(i, length);
}

static inline py_int py_range_length(py_int start, py_int stop, py_int step, WHERE) {
    if (UNLIKELY(step == 0)) return py_fail("the step of range() must not be zero", AT(line));
    if (step > 0 ? start >= stop : start <= stop) return 0;
    uint64_t span = step > 0 ? (uint64_t)stop - (uint64_t)start : (uint64_t)start - (uint64_t)stop;
    uint64_t last = (span - 1) / (step > 0 ? (uint64_t)step : 0 - (uint64_t)step);
    return last < INT64_MAX ? (py_int)last + 1 : INT64_MAX;
}

static inline py_int py_nth(py_int start, py_int step, py_int i) {
    return (py_int)((uint64_t)start + (uint64_t)step * (uint64_t)i);
}

#endif
