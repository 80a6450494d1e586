/* The floor for any master: nothing but the FMI calls of a Jacobi ring. Returns the first lag's output. */
#include <stddef.h>

typedef int Access(void *, const unsigned *, size_t, double *);
typedef int DoStep(void *, double, double, int);

double ring(void **lags, double *outputs, long count, long steps, Access *get, Access *set, DoStep *step) {
    static const unsigned U = 0, Y = 1;
    for (long k = 0;; k++) {
        for (long i = 0; i < count; i++) get(lags[i], &Y, 1, outputs + i);
        if (k == steps) return outputs[0];
        for (long i = 0, source = count - 1; i < count; source = i++) {
            set(lags[i], &U, 1, outputs + source);
            step(lags[i], 0.2 * k, 0.2, 1);
        }
    }
}
