/* The packed system as it lies in resources/system.bin. structs.py mirrors the structs, and image.py writes them. */

typedef char pointers_have_64_bits[sizeof(void *) == 8 ? 1 : -1];

/* The kinds of operations that only scripts hold. operations.py says what each means. */
enum { PUT = 100, PUT_CHANGES, PUT_TEXT, UNLESS, CALL, SETTLE, EXPECT_FAILURE };
/* A component's handle, and then its functions. Those that only transfers call come after these. */
enum {
    HANDLE, INSTANTIATE, FREE_INSTANCE, SET_LOGGING, SET_UP, ENTER_CONFIGURATION, EXIT_CONFIGURATION,
    ENTER_INITIALIZATION, EXIT_INITIALIZATION, TERMINATE, SET_STRING, GET_STATE, SET_STATE, FREE_STATE, STATE_SIZE,
    SERIALIZE, DESERIALIZE
};
enum { REAL = 1, INTEGER = 2, BOOLEAN = 4, FIXED = 8, DERIVED = 16 };

typedef struct {
    Op *first, *end;
} Script;

/* The word at `offset` is to hold a cell of a component. */
typedef struct {
    int64_t offset, part, cell;
} Link;

typedef struct {
    const char *name, *token, *folder, *binary; /* no folder for a model that is compiled in */
    const char *const *symbols, *const *categories;
    void **cells;
    int64_t n_symbols, n_categories, version, model, period, has_events, can_roll_back, can_serialize;
    double tolerance, stop; /* 0 and NaN for none */
    /* The rest is blank in the file. */
    void *owner, *library, *before_look, *callbacks[5];
    char *resources;
    const Link *links;
    int64_t is_initialized, worst;
} Part;

typedef struct {
    const char *name, *refusal; /* why it cannot be set, if it cannot */
    Script write;               /* passes the slot `given` on during the run */
    int64_t flags, length, given, shown;
    double start, low, high;
} Variable;

typedef struct {
    Script script;
    int64_t tick;
} Change;

/* Values that wait for the next step of an FMU, while the slot `waiting` is not zero. */
typedef struct {
    Op *op;
    Script script;
    int64_t kind, waiting;
} Deferral;

typedef struct {
    const char *text;
    int64_t slot;
} Name;

typedef struct {
    Kernel *kernel;
    const char *token, *build, *beyond; /* what to say of a step past `limit` */
    const char *const *labels;          /* one for each operation */
    Op **all, **until_row, **after_row;
    double *first_values, *before_look;
    Part *parts;
    const Variable *variables;
    const Change *changes;
    const Deferral *deferrals;
    const Name *names;
    const int32_t *live, *tunable; /* the variables to show after each step, and to take up before it */
    Script start, outputs;
    int64_t n_values, n_parts, n_variables, n_changes, n_deferrals, n_names, n_live, n_tunable, last, limit;
} System;

/* The file begins with this. It ends with the offsets of all pointers, and then the links, by component. */
typedef struct {
    uint64_t checksum; /* the sum of all later words, each times its odd weight */
    int64_t system, n_pointers, n_links;
} Header;

static uint64_t checksum(const void *bytes, size_t size) {
    uint64_t sum = 0, word;
    for (size_t i = 0; i < size / 8; i++) memcpy(&word, (const char *)bytes + 8 * i, 8), sum += word * (2 * i + 1);
    return sum;
}

/* Turns offsets into pointers. NULL if the file is damaged. */
static System *open_image(char *image, size_t size, const Link **links_end) {
    const Header *header = (const Header *)image;
    if (size < sizeof *header || size % 8 || header->checksum != checksum(image + 8, size - 8)) return NULL;
    if (!header->system) return NULL;
    const Link *links = (*links_end = (const Link *)(image + size)) - header->n_links;
    for (const int64_t *offset = (const int64_t *)links - header->n_pointers; offset != (const int64_t *)links; offset++) {
        int64_t target;
        memcpy(&target, image + *offset, 8);
        char *pointer = image + target;
        memcpy(image + *offset, &pointer, 8);
    }
    System *system = (System *)(image + header->system);
    for (const Link *link = *links_end; link != links;) link--, system->parts[link->part].links = link;
    return system;
}
