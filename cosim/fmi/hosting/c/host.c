/* Holds one FMU instance, and makes the calls that proxy.c sends over the standard streams.
 *
 * usage: cosim-host                     gets the FMU's files from the master, and keeps them in a temporary folder
 *        cosim-host --local [FOLDER]    shares the master's disk, and removes FOLDER if the master is killed
 *
 * The build defines GREETING, which names this version of the protocol and the platform. */
#define _GNU_SOURCE
#include <stdarg.h>
#include <stdio.h>

#include "wire.h"
#include "calls.h"

static volatile uint64_t *current_call; /* for the report of a crash */
static bool read_frame(Buffer *frame);
static void report_death(enum Death death, uint64_t code);

#ifdef _WIN32
#include "host_windows.h"
#else
#include "host_posix.h"
#endif

static void *library, *instance, *addresses[N_FUNCTIONS];
static const char *identifier;
static void **states; /* by slot */
static size_t n_states;

static bool read_frame(Buffer *frame) {
    frame->size = 0;
    for (size_t size = HEADER; frame->size < size;) { /* no frame follows before this one is answered */
        reserve(frame, 1 << 16);
        size_t n = read_some(frame->data + frame->size, frame->room - frame->size);
        if (!n) return false;
        if ((frame->size += n) >= HEADER) size = number_at(frame->data + UNIT);
    }
    return number_at(frame->data + frame->size - UNIT) == FRAME_END;
}

static void send_frame(Buffer *frame) {
    end_frame(frame);
    lock_replies(); /* an FMU may log from threads of its own */
    write_all(frame->data, frame->size);
    unlock_replies();
}

/* It allocates nothing, since the heap may be what broke. */
static void report_death(enum Death death, uint64_t code) {
    uint64_t frame[] = {DEATH, 6 * UNIT, death, code, *current_call, FRAME_END};
    write_all((char *)frame, sizeof frame);
}

static void log_plain(void *environment, int status, const char *category, const char *message) {
    Buffer frame = {0};
    begin_frame(&frame, LOG);
    put_number(&frame, status), put_text(&frame, message ? message : "");
    send_frame(&frame); /* at once, as a crash may follow */
    free(frame.data);
}

static void log_formatted(void *environment, const char *name, int status, const char *category, const char *format,
                          ...) {
    char message[4096] = "";
    va_list arguments;
    va_start(arguments, format);
    if (format) vsnprintf(message, sizeof message - 1, format, arguments);
    va_end(arguments);
    log_plain(environment, status, category, message);
}

static void *allocate(size_t count, size_t size) {
    void *memory = calloc(count ? count : 1, size ? size : 1);
    if (!memory) abort();
    return memory;
}

static char *kept_text(Cursor *request) { /* some FMUs keep the pointers that they are given */
    size_t size;
    char *text = take_bytes(request, &size);
    return memcpy(allocate(size + 1, 1), text, size);
}

static void *find(const char *name) {
    void *function = find_symbol(library, name);
    if (function) return function;
    char *prefixed = allocate(strlen(identifier) + strlen(name) + 2, 1);
    sprintf(prefixed, "%s_%s", identifier, name);
    function = find_symbol(library, prefixed);
    free(prefixed);
    return function;
}

static void instantiate(Cursor *request, Buffer *reply) {
    typedef const char *Text;
    typedef struct { void *log, *allocate, *free, *step_finished; } Slave;
    typedef struct { void *log, *allocate, *free; } Model;
    static void *callbacks[] = {(void *)log_formatted, (void *)calloc, (void *)free, NULL, &instance};
    void *function = find(take_bytes(request, NULL));
    enum Instantiation kind = take_number(request);
    Text name = kept_text(request), token = kept_text(request), location = kept_text(request), mime = kept_text(request);
    int type = take_number(request), logging = take_number(request);
    bool events = take_number(request), early_return = take_number(request);
    if (kind == SLAVE1)
        instance = ((void *(*)(Text, Text, Text, Text, double, char, char, Slave, char))function)(
            name, token, location, mime, 0, 0, 0, (Slave){callbacks[0], callbacks[1], callbacks[2], NULL}, logging);
    if (kind == MODEL1)
        instance = ((void *(*)(Text, Text, Model, char))function)(
            name, token, (Model){callbacks[0], callbacks[1], callbacks[2]}, logging);
    if (kind == ANY2)
        instance = ((void *(*)(Text, int, Text, Text, void *, int, int))function)(
            name, type, token, location, callbacks, 0, logging);
    if (kind == EXCHANGE3)
        instance = ((void *(*)(Text, Text, Text, bool, bool, void *, void *))function)(
            name, token, location, false, logging, &instance, (void *)log_plain);
    if (kind == CO_SIMULATION3)
        instance = ((void *(*)(Text, Text, Text, bool, bool, bool, bool, void *, size_t, void *, void *, void *))function)(
            name, token, location, false, logging, events, early_return, NULL, 0, &instance, (void *)log_plain, NULL);
    put_number(reply, instance != NULL);
}

static void **state_cell(size_t slot) {
    if (slot >= n_states) {
        void **more = allocate(2 * slot + 1, sizeof *more);
        if (states) memcpy(more, states, n_states * sizeof *more);
        free(states);
        states = more, n_states = 2 * slot + 1;
    }
    return states + slot;
}

#define PASS(i, type, member, ...) , (type)values[i].member
#define INVOKE(name, role, ...)                                                \
    case name##_index:                                                         \
        return ((int (*)(void *EACH(PARAMETER, __VA_ARGS__)))addresses[function])(instance EACH(PASS, __VA_ARGS__));

static int invoke(int function, const Value *values) {
    switch (function) { FUNCTIONS(INVOKE) }
    return FATAL;
}

typedef struct {
    Value values[MOST_ARGUMENTS];
    size_t counts[MOST_ARGUMENTS];
    void *owned[MOST_ARGUMENTS];
} Call;

static void take_arguments(Cursor *request, const Argument *argument, Call *call) {
    for (int i = 0; argument->kind; argument++, i++) {
        Value *value = call->values + i;
        size_t count = call->counts[i] = value->whole = take_number(request);
        switch (argument->kind) {
        case NUMBER: break;
        case STATE: value->pointer = *state_cell(count); break;
        case OLD_STATE: value->pointer = state_cell(count); break;
        case NEW_STATE:
            value->pointer = state_cell(take_number(request));
            if (count) *(void **)value->pointer = NULL;
            break;
        case GIVEN:
        case CHANGED: value->pointer = take(request, count * argument->size); break;
        case RESULT: value->pointer = call->owned[i] = allocate(count, argument->size); break;
        case EVENT_INFO: value->pointer = call->owned[i] = allocate(1, sizeof(EventInfo)); break;
        default: value->pointer = call->owned[i] = allocate(count, sizeof(void *));
        }
        void **items = value->pointer;
        for (size_t k = 0; argument->kind == GIVEN_TEXTS && k < count; k++) items[k] = take_bytes(request, NULL);
        for (size_t k = 0; argument->kind == GIVEN_BLOBS && k < count; k++)
            items[k] = take_bytes(request, (size_t *)value[-1].pointer + k);
    }
}

static void put_results(Buffer *reply, const Argument *argument, const Call *call, bool is_valid) {
    for (int i = 0; argument->kind; argument++, i++) {
        void **items = call->values[i].pointer;
        size_t count = call->counts[i];
        if (argument->kind == RESULT || argument->kind == CHANGED) put(reply, items, count * argument->size);
        if (argument->kind == RESULT_SIZE) put_number(reply, *(size_t *)items);
        if (argument->kind == EVENT_INFO) {
            EventInfo *info = call->values[i].pointer;
            put(reply, info->flags, sizeof info->flags), put(reply, &info->time, UNIT);
        }
        for (size_t k = 0; argument->kind == RESULT_TEXTS && k < count; k++) put_text(reply, is_valid ? items[k] : NULL);
        for (size_t k = 0; argument->kind == RESULT_BLOBS && k < count; k++)
            put_bytes(reply, is_valid ? items[k] : NULL, ((size_t *)call->values[i - 1].pointer)[k]);
    }
}

/* An event, an early return or the wish to end: the importer decides what comes next. */
static bool needs_importer(int function, const Value *values) {
    return function == fmi3DoStep_index &&
           (*(char *)values[3].pointer || *(char *)values[4].pointer || *(char *)values[5].pointer);
}

/* After a failure the standard still allows freeing, and after Fatal nothing. */
static void make_calls(Cursor *request, Buffer *reply) {
    static bool is_fatal;
    for (bool has_stopped = false; request->at != request->end;) {
        Cursor record = take_record(request);
        int function = take_number(&record);
        enum Role role = functions[function].role;
        if (has_stopped && role != FREE_STATE && role != FREE_INSTANCE) continue;
        Call call = {0};
        take_arguments(&record, functions[function].arguments, &call);
        *current_call = function;
        if (role == FREE_STATE) {
            if (!is_fatal && *(void **)call.values[0].pointer) invoke(function, call.values);
            *(void **)call.values[0].pointer = NULL;
            continue;
        }
        unsigned status = is_fatal ? FATAL : invoke(function, call.values);
        if (role == FREE_INSTANCE) status = OK; /* it returns nothing */
        is_fatal = is_fatal || status == FATAL;
        has_stopped = status > WARNING || needs_importer(function, call.values);
        size_t start = begin_record(reply, function);
        put_number(reply, status);
        put_results(reply, functions[function].arguments, &call, status <= WARNING);
        end_record(reply, start);
        for (int i = 0; i < MOST_ARGUMENTS; i++) free(call.owned[i]);
    }
    *current_call = N_FUNCTIONS;
}

/* Appends to a file, or makes a folder if there is no content. The reply is empty, or says what went wrong. */
static void store(Cursor *request, Buffer *reply) {
    size_t size;
    const char *path = take_bytes(request, NULL), *content = take_bytes(request, &size);
    if (!(content ? append_to_file(path, content, size) : make_folder(path))) put_text(reply, last_error());
}

static void load(Cursor *request, Buffer *reply) {
    const char *problem = NULL;
    library = open_library(take_bytes(request, NULL), &problem);
    if (!library) put_text(reply, problem);
}

/* Of the library that was loaded last: whether it has each function of the table, and then each that is named. */
static void bind_functions(Cursor *request, Buffer *reply) {
    identifier = kept_text(request);
    for (int i = 0; i < N_FUNCTIONS; i++) put_number(reply, (addresses[i] = find(functions[i].name)) != NULL);
    while (request->at != request->end) put_number(reply, find(take_bytes(request, NULL)) != NULL);
}

int main(int count, char **words) {
    bool is_local = count > 1 && !strcmp(words[1], "--local");
    if (count > 1 && !is_local) return fputs("This program is started by cosim, with no arguments.\n", stderr), 2;
    const char *folder = start(is_local, count > 2 ? words[2] : NULL);
    write_all("\n" GREETING " ", strlen(GREETING) + 2), write_all(folder, strlen(folder)), write_all("\n", 1);
    Buffer reply = {0};
    for (;;) {
        Buffer *frame = next_request();
        Cursor request = {frame->data + HEADER, frame->data + frame->size - UNIT, false};
        begin_frame(&reply, REPLY);
        switch (number_at(frame->data)) {
        case CALLS: make_calls(&request, &reply); break;
        case STORE: store(&request, &reply); break;
        case LOAD: load(&request, &reply); break;
        case BIND: bind_functions(&request, &reply); break;
        case INSTANTIATE: instantiate(&request, &reply); break;
        case UNLOAD:
            if (library) close_library(library);
            fflush(NULL);
        }
        send_frame(&reply);
    }
}
