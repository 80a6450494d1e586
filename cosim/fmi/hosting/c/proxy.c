/* FMI functions that forward to a host process. Their instance is a Proxy, and instances share nothing.
 *
 * A step takes one round trip. Setters wait in a queue, which leaves with the next call that has a result.
 * doStep also takes along the getters that followed both of the last two steps, and they are answered from here. */
#include <errno.h>
#include <poll.h>
#include <signal.h>
#include <stdatomic.h>
#include <time.h>
#include <unistd.h>

#include "wire.h"
#include "calls.h"

enum Loss { ALIVE, SILENT, DIED, GARBLED, GIVEN_UP };
enum { NO_CALL = -1, TICK_MS = 100, MOST_ASKED = 1 << 20 };

/* What the importer holds for a saved state. The host keeps the FMU's pointer under `slot`. */
typedef struct State { uint64_t slot; int free_function; struct State *next, *older; } State;

typedef struct {
    /* proxy.py mirrors these. */
    int (*attend)(const char *message); /* for a log message, and with NULL during a long wait; true to give up */
    double waited;                      /* s, in this round trip */
    int64_t requests, replies;          /* file descriptors that do not block */
    int64_t loss, death, death_code;
    int64_t culprit, culprit_status; /* the call that failed or was under way, if not the one that says so */
    int64_t round_trips;
    Cursor reply; /* to a request */

    Cursor answers; /* what is left of the last reply to calls */
    Buffer out, in;
    size_t in_used, n_queued;
    double clock;
    bool is_running, follows_step;
    Buffer asked, asked_before, ahead; /* getters: since the last step, after the one before, and sent along */
    size_t ahead_used;
    State *newest, *spare, *_Atomic dropped;
} Proxy;

static bool lose(Proxy *p, enum Loss loss) { return p->loss = loss, false; }

static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec + 1e-9 * time.tv_nsec;
}

/* Long gaps count little, so that a run that was suspended is not taken for hung. */
static bool attend(Proxy *p, const char *message) {
    double before = p->clock, gap = (p->clock = now()) - before, longest = 2e-3 * TICK_MS;
    p->waited += gap < longest ? gap : longest;
    return !p->attend(message) || lose(p, GIVEN_UP);
}

static bool await(Proxy *p, int descriptor, short event) {
    while (poll(&(struct pollfd){descriptor, event, 0}, 1, TICK_MS) <= 0)
        if (!attend(p, NULL)) return false;
    return true;
}

static bool send_frame(Proxy *p) {
    end_frame(&p->out);
    for (size_t sent = 0; sent < p->out.size;) {
        ssize_t n = write(p->requests, p->out.data + sent, p->out.size - sent);
        if (n >= 0) sent += n;
        else if (errno != EAGAIN && errno != EINTR) break; /* its last words may still be there to read */
        else if (!await(p, p->requests, POLLOUT)) return false;
    }
    return true;
}

static bool receive(Proxy *p, uint64_t size) {
    while (p->in.size < size) {
        reserve(&p->in, 1 << 14);
        ssize_t n = read(p->replies, p->in.data + p->in.size, p->in.room - p->in.size);
        if (n > 0) p->in.size += n;
        else if (!n || (errno != EAGAIN && errno != EINTR)) return lose(p, SILENT);
        else if (!await(p, p->replies, POLLIN)) return false;
    }
    return true;
}

/* Send `out`, and leave the reply in `answers`. */
static bool round_trip(Proxy *p) {
    p->waited = 0, p->clock = now(), p->round_trips++;
    if (!send_frame(p)) return false;
    begin_frame(&p->out, CALLS);
    for (;;) {
        if (p->in_used) memmove(p->in.data, p->in.data + p->in_used, p->in.size -= p->in_used);
        p->in_used = 0;
        if (!receive(p, HEADER)) return false;
        uint64_t kind = number_at(p->in.data), size = number_at(p->in.data + UNIT);
        if (kind < REPLY || kind > DEATH || size < HEADER + UNIT) return lose(p, GARBLED);
        if (!receive(p, size)) return false;
        if (number_at(p->in.data + size - UNIT) != FRAME_END) return lose(p, GARBLED);
        Cursor content = {p->in.data + HEADER, p->in.data + size - UNIT, false};
        p->in_used = size;
        if (kind == REPLY) return p->answers = content, true;
        if (kind == DEATH) {
            p->death = take_number(&content), p->death_code = take_number(&content);
            uint64_t function = take_number(&content);
            if (function < N_FUNCTIONS) p->culprit = function;
            return lose(p, DIED);
        }
        if (!attend(p, content.at)) return false;
    }
}

static size_t count_of(const Argument *argument, const Value *values) {
    return argument->count == ONE ? 1 : values[argument->count].whole;
}

static State *new_state(Proxy *p) {
    State *state = p->spare;
    if (state) return p->spare = state->next, state;
    if (!(state = malloc(sizeof *state))) abort();
    *state = (State){.slot = p->newest ? p->newest->slot + 1 : 1, .older = p->newest};
    return p->newest = state;
}

/* A garbage collector may free a state on any thread, and in the middle of another call. */
static int drop_state(Proxy *p, int function, State **cell) {
    State *state = *cell;
    if (!state) return OK;
    *cell = NULL, state->free_function = function, state->next = p->dropped;
    while (!atomic_compare_exchange_weak(&p->dropped, &state->next, state)) {}
    return OK;
}

static bool queue_dropped_states(Proxy *p) {
    State *first = atomic_exchange(&p->dropped, NULL);
    for (State *state = first, *next; state; state = next) {
        size_t start = begin_record(&p->out, state->free_function);
        put_number(&p->out, state->slot);
        end_record(&p->out, start);
        next = state->next, state->next = p->spare, p->spare = state;
    }
    return first;
}

static void put_call(Proxy *p, int function, const Value *values) {
    Buffer *out = &p->out;
    size_t start = begin_record(out, function);
    const Argument *argument = functions[function].arguments;
    for (const Value *value = values; argument->kind; argument++, value++) {
        void **items = value->pointer;
        if (argument->kind == NUMBER) put(out, value, UNIT);
        else if (argument->kind == STATE) put_number(out, items ? ((State *)items)->slot : 0);
        else if (argument->kind == NEW_STATE) {
            put_number(out, !*items);
            if (!*items) *items = new_state(p);
            put_number(out, ((State *)*items)->slot);
        } else {
            size_t count = count_of(argument, values);
            put_number(out, count);
            if (argument->kind == GIVEN || argument->kind == CHANGED) put(out, items, count * argument->size);
            for (size_t i = 0; argument->kind == GIVEN_TEXTS && i < count; i++) put_text(out, items[i]);
            for (size_t i = 0; argument->kind == GIVEN_BLOBS && i < count; i++)
                put_bytes(out, items[i], ((size_t *)value[-1].pointer)[i]);
        }
    }
    end_record(out, start);
}

static void take_into(Cursor *cursor, void *target, size_t size) {
    char *data = take(cursor, size);
    if (data && size) memcpy(target, data, size);
}

/* Texts and binary values stay in the reply, which lasts until the next call, as the standard asks. */
static int take_answer(Proxy *p, int function, const Value *values) {
    Cursor answer = take_record(&p->answers);
    bool is_right = take_number(&answer) == (uint64_t)function;
    int status = take_number(&answer);
    const Argument *argument = functions[function].arguments;
    for (const Value *value = values; is_right && argument->kind; argument++, value++) {
        void **items = value->pointer;
        size_t count = argument->kind == NUMBER ? 0 : count_of(argument, values);
        if (argument->kind == RESULT || argument->kind == CHANGED) take_into(&answer, items, count * argument->size);
        if (argument->kind == RESULT_SIZE) *(size_t *)items = take_number(&answer);
        if (argument->kind == EVENT_INFO) {
            EventInfo *info = value->pointer;
            take_into(&answer, info->flags, sizeof info->flags), take_into(&answer, &info->time, UNIT);
        }
        for (size_t i = 0; argument->kind == RESULT_TEXTS && i < count; i++) items[i] = take_bytes(&answer, NULL);
        for (size_t i = 0; argument->kind == RESULT_BLOBS && i < count; i++)
            items[i] = take_bytes(&answer, (size_t *)value[-1].pointer + i);
    }
    return is_right && !answer.is_short ? status : (p->culprit = function, lose(p, GARBLED), FATAL);
}

/* Pass over an answer that no caller waits for. Gives its status, and notes the call if that is above `worst`. */
static unsigned skip_answer(Proxy *p, unsigned worst) {
    Cursor answer = take_record(&p->answers);
    uint64_t function = take_number(&answer);
    unsigned status = take_number(&answer);
    if (answer.is_short || function >= N_FUNCTIONS) return lose(p, GARBLED), FATAL;
    if (status <= worst) return OK;
    p->culprit = function, p->culprit_status = status;
    return status;
}

/* A getter that was sent ahead in vain may still have left the FMU in its error state. */
static unsigned skip_unasked(Proxy *p) {
    unsigned status = OK;
    while (!status && p->answers.at != p->answers.end) status = skip_answer(p, DISCARD);
    p->answers.at = p->answers.end;
    return status;
}

/* The host stops at the first failure. It must not pass for a discarded step, which would be tried again. */
static unsigned skip_queued(Proxy *p) {
    while (p->n_queued) {
        p->n_queued--;
        unsigned status = skip_answer(p, WARNING);
        if (!status) continue;
        bool may_retry = status == DISCARD && !p->n_queued && functions[p->culprit].role == MOVE;
        p->n_queued = 0;
        return may_retry || status == FATAL ? status : ERROR_STATUS;
    }
    return OK;
}

static void send_getters_along(Proxy *p) {
    Buffer last = p->asked, before = p->asked_before;
    size_t common = 0;
    while (common < last.size && common < before.size) {
        size_t size = number_at(last.data + common);
        if (common + size > before.size || memcmp(last.data + common, before.data + common, size)) break;
        common += size;
    }
    p->ahead.size = p->ahead_used = 0;
    put(&p->ahead, last.data, common), put(&p->out, last.data, common);
    p->asked_before = last, p->asked = before, p->asked.size = 0;
    p->follows_step = true;
}

/* Note the getter that is alone in `out`. True if the last step has brought its answer. */
static bool was_sent_ahead(Proxy *p) {
    const char *call = p->out.data + HEADER;
    size_t size = p->out.size - HEADER;
    if (p->asked.size < MOST_ASKED) put(&p->asked, call, size);
    if (p->answers.at == p->answers.end || p->ahead_used + size > p->ahead.size) return false;
    if (memcmp(p->ahead.data + p->ahead_used, call, size)) return false;
    p->ahead_used += size, p->out.size = HEADER;
    return true;
}

static int forward(Proxy *p, int function, const Value *values) {
    enum Role role = functions[function].role;
    if (p->loss) return FATAL;
    if (role == FREE_STATE) return drop_state(p, function, values[0].pointer);
    p->culprit = NO_CALL;
    bool replaces_state = queue_dropped_states(p) && role == SAVE; /* as is done before each step, for a retry */
    size_t start = p->out.size;
    put_call(p, function, values);
    p->follows_step = p->follows_step && role == GET && start == HEADER;
    if (p->follows_step && was_sent_ahead(p)) return take_answer(p, function, values);
    unsigned status = skip_unasked(p);
    if (status && role != FREE_INSTANCE) return p->out.size = start, status;
    /* Until the run is under way nothing waits, so that a refused start value is named. */
    if (p->is_running && (role == SET || role == MOVE || replaces_state)) return p->n_queued++, OK;
    p->is_running = p->is_running || role == STEP || role == MOVE;
    if (role == STEP) send_getters_along(p);
    p->culprit = function;
    if (!round_trip(p)) return FATAL;
    if ((status = skip_queued(p))) return status;
    p->culprit = NO_CALL;
    return take_answer(p, function, values);
}

/* A state that could not be made is not handed out. */
static int forward_with_state(Proxy *p, int function, const Value *values) {
    const Argument *argument = functions[function].arguments;
    int at = argument[0].kind == NEW_STATE ? 0 : argument[2].kind == NEW_STATE ? 2 : -1;
    State **cell = at < 0 || *(State **)values[at].pointer ? NULL : values[at].pointer;
    int status = forward(p, function, values);
    if (cell && (unsigned)status > WARNING) *cell = NULL;
    return status;
}

#define VALUE(i, type, member, ...) [i] = {.member = a##i},
#define DEFINE(name, role, ...)                                                                          \
    static int name(Proxy *p EACH(PARAMETER, __VA_ARGS__)) {                                             \
        return forward_with_state(p, name##_index, (Value[]){EACH(VALUE, __VA_ARGS__)[MOST_ARGUMENTS] = {0}}); \
    }
FUNCTIONS(DEFINE)

#define ADDRESS(name, ...) (void *)name,
static void *const addresses[] = {FUNCTIONS(ADDRESS)};

const char *proxy_function_name(int index) { return index < N_FUNCTIONS ? functions[index].name : NULL; }
void *proxy_function(int index) { return addresses[index]; }
size_t proxy_size(void) { return sizeof(Proxy); }

static void (*volatile pythons_handler)(int);
static volatile double interrupted_at = -1e9;

static void note_interrupt(int number) {
    if (now() - interrupted_at > 1) interrupted_at = now();
    pythons_handler(number);
}

/* Python tells only its main thread of Ctrl-C, and that may be waiting for a thread of the kernel, which waits
 * here. So such a thread listens in. Gives the seconds since the last Ctrl-C, or since the first of a burst. */
double proxy_since_interrupt(void) {
    struct sigaction action;
    sigaction(SIGINT, NULL, &action);
    void (*handler)(int) = action.sa_handler;
    if (!(action.sa_flags & SA_SIGINFO) && handler != SIG_DFL && handler != SIG_IGN && handler != note_interrupt) {
        pythons_handler = handler, action.sa_handler = note_interrupt;
        sigaction(SIGINT, &action, NULL);
    }
    return now() - interrupted_at;
}

/* A request that is no FMI call. The first use of a Proxy is one, and it drops any calls that are queued. */
bool proxy_request(Proxy *p, int kind, const char *content, size_t size) {
    if (p->loss) return false;
    p->culprit = NO_CALL, p->n_queued = 0;
    begin_frame(&p->out, kind);
    put(&p->out, content, size);
    bool is_answered = round_trip(p);
    p->reply = p->answers, p->answers = (Cursor){0};
    return is_answered;
}

void proxy_close(Proxy *p) {
    if (!p->loss) p->loss = GIVEN_UP;
    Buffer *buffers[] = {&p->out, &p->in, &p->asked, &p->asked_before, &p->ahead};
    for (size_t i = 0; i < sizeof buffers / sizeof *buffers; i++) free(buffers[i]->data), *buffers[i] = (Buffer){0};
    for (State *state; (state = p->newest); free(state)) p->newest = state->older;
}
