/* Steps that do not depend on each other, shared among threads. sharing.py chooses and orders them.
 *
 * A BATCH stands before its steps in the program. If it takes them, each SHARED_STEP then only reports how it
 * went, so errors come in the same order as without threads.
 */
#if defined _WIN32 || defined WITHOUT_THREADS

static void run_batch(Kernel *kernel, Op *batch, Op **next, int64_t now, double t) {}
static int shared_step(Kernel *kernel, Op *op, int64_t now, double t) { return PYTHON_IS_DUE; }
EXPORT int cosim_start_threads(Kernel *kernel, int count, int is_forced, int spins) { return 0; }
EXPORT void cosim_stop_threads(Kernel *kernel) {}

#else
#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <time.h>

/* In nanoseconds: how long an idle thread spins, and the cost of handing work to one that spins or sleeps. */
#define SPIN_NS 100e3
#define HANDOVER_NS 1.5e3
#define WAKING_NS 30e3
enum { WINDOW = 16, SHORTEST_PAUSE = 16, LONGEST_PAUSE = 4096, STACK_BYTES = 16 << 20 };

/* One for each operation, on cache lines of its own. */
typedef struct {
    _Alignas(128) Op *op;
    Outcome outcome;
    int reason;
    bool is_done;
    double saved;                /* a BATCH: the time that sharing has saved in this window */
    int64_t turns, pause, idle; /* its turns in the window, and those for which it pauses after a loss */
} Job;

struct Pool {
    _Alignas(128) atomic_int unclaimed;
    atomic_int unfinished, sleepers, is_waiting, is_stopping;
    atomic_int share; /* of the jobs, that a thread claims at once */
    int64_t now;
    double t, spin;
    Job **due, *jobs;
    Kernel *kernel;
    pthread_mutex_t lock;
    pthread_cond_t has_work, has_finished;
    int count, is_forced;
    struct Worker {
        pthread_t thread;
        Pool *pool;
        double *buffer;
    } *workers;
};

static double nanoseconds(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * 1e9 + now.tv_nsec;
}

/* The cost rises slowly, since a thread that is put aside for a while says nothing about the step. */
static int timed_step(Kernel *kernel, Outcome *outcome, Op *op, double *buffer, int64_t now, double t) {
    double begin = nanoseconds();
    int reason = step(outcome, op, kernel->values, buffer, now, t, kernel->control->is_final);
    double cost = nanoseconds() - begin;
    op->cost = op->cost == 0 ? cost : 0.5 * (op->cost + fmin(cost, 1.5 * op->cost));
    return reason;
}

static void wake(Pool *pool, pthread_cond_t *condition) {
    pthread_mutex_lock(&pool->lock);
    pthread_cond_broadcast(condition);
    pthread_mutex_unlock(&pool->lock);
}

static void take_jobs(Pool *pool, double *buffer) {
    for (int left = pool->unclaimed; left > 0;) {
        int count = (int)least(left, pool->share);
        if (!atomic_compare_exchange_weak(&pool->unclaimed, &left, left - count)) continue;
        for (Job **job = pool->due + left - count; job != pool->due + left; job++)
            (*job)->reason = timed_step(pool->kernel, &(*job)->outcome, (*job)->op, buffer, pool->now, pool->t);
        if ((pool->unfinished -= count) == 0 && pool->is_waiting) wake(pool, &pool->has_finished);
        left = pool->unclaimed;
    }
}

static bool is_idle(Pool *pool) { return pool->unclaimed <= 0 && !pool->is_stopping; }
static bool is_busy(Pool *pool) { return pool->unfinished > 0; }

static void wait_while(bool (*holds)(Pool *), Pool *pool, atomic_int *sleepers, pthread_cond_t *condition) {
    for (double until = nanoseconds() + pool->spin; nanoseconds() < until;)
        if (!holds(pool)) return;
    pthread_mutex_lock(&pool->lock);
    ++*sleepers;
    while (holds(pool)) pthread_cond_wait(condition, &pool->lock);
    --*sleepers;
    pthread_mutex_unlock(&pool->lock);
}

static void *work(void *argument) {
    struct Worker *worker = argument;
    for (Pool *pool = worker->pool; !pool->is_stopping; take_jobs(pool, worker->buffer))
        wait_while(is_idle, pool, &pool->sleepers, &pool->has_work);
    return NULL;
}

/* On a busy machine, sharing may lose time. The batch then pauses, and for longer after each loss. */
static void keep_score(Job *batch, double saved) {
    batch->saved += saved;
    if (++batch->turns < WINDOW) return;
    batch->idle = batch->pause = batch->saved > 0 ? 0 : least(2 * batch->pause + SHORTEST_PAUSE, LONGEST_PAUSE);
    batch->saved = batch->turns = 0;
}

OUT_OF_LINE void run_batch(Kernel *kernel, Op *op, Op **next, int64_t now, double t) {
    Pool *pool = kernel->pool;
    Job *batch = pool->jobs + (op - kernel->ops);
    int count = 0;
    double total = 0, longest = 0;
    for (; *next && (*next)->batch == op->batch; next++) {
        Job *job = pool->jobs + (*next - kernel->ops);
        job->op = *next, job->is_done = false;
        if (job->op->kind != SHARED_STEP) continue;
        pool->due[count++] = job;
        total += job->op->cost, longest = fmax(longest, job->op->cost);
    }
    double gain = total - fmax(longest, total / (pool->count + 1));
    bool pays = gain > (pool->spin ? HANDOVER_NS : WAKING_NS) && (batch->idle == 0 || batch->idle-- == 0);
    if (count < 2 || !(pays || pool->is_forced)) return;
    double begin = nanoseconds();
    for (int i = 0; i < count; i++) pool->due[i]->is_done = true;
    pool->now = now, pool->t = t;
    /* Short steps of one cost are dealt out whole: each claim moves a cache line between cores. */
    bool is_even = longest < WAKING_NS && longest * count < 1.2 * total;
    pool->share = is_even ? (count + pool->count) / (pool->count + 1) : 1;
    pool->unfinished = count;
    pool->unclaimed = count;
    if (pool->sleepers) wake(pool, &pool->has_work);
    take_jobs(pool, kernel->buffer);
    if (is_busy(pool)) wait_while(is_busy, pool, &pool->is_waiting, &pool->has_finished);
    keep_score(batch, total - (nanoseconds() - begin));
    kernel->shared_batches++;
}

OUT_OF_LINE int shared_step(Kernel *kernel, Op *op, int64_t now, double t) {
    Job *job = kernel->pool->jobs + (op - kernel->ops);
    if (!job->is_done) return timed_step(kernel, &kernel->outcome, op, kernel->buffer, now, t);
    if (job->reason) kernel->outcome = job->outcome, job->outcome = (Outcome){0};
    return job->reason;
}

EXPORT void cosim_stop_threads(Kernel *kernel) {
    Pool *pool = kernel->pool;
    if (!pool) return;
    pool->is_stopping = true;
    wake(pool, &pool->has_work);
    for (int i = 0; i < pool->count; i++) pthread_join(pool->workers[i].thread, NULL), free(pool->workers[i].buffer);
    pthread_cond_destroy(&pool->has_work), pthread_cond_destroy(&pool->has_finished);
    pthread_mutex_destroy(&pool->lock);
    free(pool->workers), free(pool->due), free(pool->jobs), free(pool);
    kernel->pool = NULL;
}

static void *aligned_zeros(size_t size) {
    void *memory = NULL;
    return posix_memalign(&memory, 128, size) ? NULL : memset(memory, 0, size);
}

/* Starts up to `count` threads beside the caller's, and gives how many it did. */
EXPORT int cosim_start_threads(Kernel *kernel, int count, int is_forced, int spins) {
    Pool *pool = kernel->pool = aligned_zeros(sizeof *pool);
    if (!pool) return 0;
    pool->kernel = kernel, pool->is_forced = is_forced, pool->spin = spins ? SPIN_NS : 0;
    pool->jobs = aligned_zeros(kernel->n_all_ops * sizeof *pool->jobs);
    pool->due = calloc(kernel->n_all_ops, sizeof *pool->due);
    pool->workers = calloc(count, sizeof *pool->workers);
    pthread_mutex_init(&pool->lock, NULL);
    pthread_cond_init(&pool->has_work, NULL), pthread_cond_init(&pool->has_finished, NULL);
    pthread_attr_t attributes;
    pthread_attr_init(&attributes);
    pthread_attr_setstacksize(&attributes, STACK_BYTES);
    for (; pool->jobs && pool->due && pool->workers && pool->count < count; pool->count++) {
        struct Worker *worker = pool->workers + pool->count;
        worker->pool = pool, worker->buffer = aligned_zeros(kernel->largest_transfer * sizeof(double));
        if (worker->buffer && !pthread_create(&worker->thread, &attributes, work, worker)) continue;
        free(worker->buffer);
        break;
    }
    pthread_attr_destroy(&attributes);
    return pool->count;
}
#endif
