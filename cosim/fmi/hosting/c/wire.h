/* What the proxy and the host say to each other. proxy.py mirrors the kinds of frame.
 *
 * A frame is its kind, its size, its content and FRAME_END. Numbers take 8 little-endian bytes and everything
 * else is padded to that, so that 32-bit and 64-bit programs agree and arrays can be used where they lie. */
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

enum { OK, WARNING, DISCARD, ERROR_STATUS, FATAL };
enum Frame {
    CALLS = 0x6D69736F, STORE, LOAD, BIND, INSTANTIATE, UNLOAD, /* requests */
    REPLY, LOG, DEATH                                           /* from the host */
};
enum Instantiation { SLAVE1, MODEL1, ANY2, EXCHANGE3, CO_SIMULATION3 };
enum Death { EXITED, SIGNALLED, EXCEPTION };
enum { UNIT = 8, HEADER = 2 * UNIT };
#define FRAME_END 0x646E652D6D69736Full
#define NULL_LENGTH UINT64_MAX /* the length of a null pointer */

typedef struct { char *data; size_t size, room; } Buffer;
typedef struct { char *at, *end; bool is_short; } Cursor;

static inline size_t padded(size_t size) { return (size + UNIT - 1) / UNIT * UNIT; }

static inline void reserve(Buffer *buffer, size_t more) {
    if (buffer->size + more <= buffer->room) return;
    buffer->room = 2 * (buffer->size + more);
    if (!(buffer->data = realloc(buffer->data, buffer->room))) abort();
}

static inline void put(Buffer *buffer, const void *data, size_t size) {
    if (!size) return;
    reserve(buffer, padded(size));
    memset(buffer->data + buffer->size + padded(size) - UNIT, 0, UNIT);
    memcpy(buffer->data + buffer->size, data, size);
    buffer->size += padded(size);
}

static inline void put_number(Buffer *buffer, uint64_t number) { put(buffer, &number, UNIT); }

static inline void put_bytes(Buffer *buffer, const void *data, size_t size) {
    put_number(buffer, data ? size : NULL_LENGTH);
    if (data) put(buffer, data, size);
}

static inline void put_text(Buffer *buffer, const char *text) { put_bytes(buffer, text, text ? strlen(text) + 1 : 0); }

static inline uint64_t number_at(const char *place) {
    uint64_t number;
    return memcpy(&number, place, UNIT), number;
}

static inline void set_number(char *place, uint64_t number) { memcpy(place, &number, UNIT); }

static inline void begin_frame(Buffer *buffer, enum Frame kind) {
    buffer->size = 0;
    put_number(buffer, kind), put_number(buffer, 0);
}

static inline void end_frame(Buffer *buffer) {
    put_number(buffer, FRAME_END);
    set_number(buffer->data + UNIT, buffer->size);
}

/* NULL if there is not that much left. */
static inline char *take(Cursor *cursor, uint64_t size) {
    size_t left = cursor->end - cursor->at;
    if (size > left || padded(size) > left) return cursor->is_short = true, NULL;
    cursor->at += padded(size);
    return cursor->at - padded(size);
}

static inline uint64_t take_number(Cursor *cursor) {
    char *place = take(cursor, UNIT);
    return place ? number_at(place) : 0;
}

static inline char *take_bytes(Cursor *cursor, size_t *size) {
    uint64_t length = take_number(cursor);
    char *data = length == NULL_LENGTH ? NULL : take(cursor, length);
    if (size) *size = data ? length : 0;
    return data;
}

/* A frame of CALLS and its reply hold a record for each call: its size, the function's index, and the rest. */
static inline size_t begin_record(Buffer *buffer, int function) {
    put_number(buffer, 0), put_number(buffer, function);
    return buffer->size - HEADER;
}

static inline void end_record(Buffer *buffer, size_t start) { set_number(buffer->data + start, buffer->size - start); }

static inline Cursor take_record(Cursor *cursor) {
    char *start = take(cursor, take_number(cursor) - UNIT);
    return (Cursor){start, start ? cursor->at : NULL, !start};
}
