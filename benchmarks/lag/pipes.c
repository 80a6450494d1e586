/* The least that a process for each FMU costs: one write and one read each way, with each of several children. */
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

enum { MOST = 16 };

/* Gives the seconds for `steps` rounds. Each child adds 1 to the number that it gets, so `*sum` counts the trips. */
double round_trips(long count, long steps, double *sum) {
    int to[MOST], from[MOST];
    pid_t children[MOST];
    for (long i = 0; i < count; i++) {
        int down[2], up[2];
        if (pipe(down) || pipe(up) || (children[i] = fork()) < 0) return -1;
        if (!children[i]) {
            double x;
            for (long k = 0; k < steps && read(down[0], &x, sizeof x) > 0; k++)
                if (x += 1, write(up[1], &x, sizeof x) < 0) break;
            _exit(0);
        }
        close(down[0]), close(up[1]);
        to[i] = down[1], from[i] = up[0];
    }
    struct timespec start, end;
    clock_gettime(CLOCK_MONOTONIC, &start);
    for (long k = 0; k < steps; k++)
        for (long i = 0; i < count; i++)
            if (write(to[i], sum, sizeof *sum) < 0 || read(from[i], sum, sizeof *sum) < 0) return -1;
    clock_gettime(CLOCK_MONOTONIC, &end);
    for (long i = 0; i < count; i++) close(to[i]), close(from[i]), waitpid(children[i], NULL, 0);
    return (double)(end.tv_sec - start.tv_sec) + 1e-9 * (double)(end.tv_nsec - start.tv_nsec);
}
