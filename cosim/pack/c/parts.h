/* The instances of a packed system's components, called as cosim.fmi calls them. */

#define EACH_PART for (Part *part = instance->system->parts, *end_ = part + instance->system->n_parts; part != end_; part++)
#define CALL_PART(cell, types, ...) checked(instance, part, cell, part->cells[cell] ? \
    ((int (*) types)part->cells[cell])(__VA_ARGS__) : MISSING)
enum { FMI_ERROR = 3, FMI_FATAL, MISSING = -1 };

static void forward_message(void *environment, int status, const char *category, const char *message) {
    const Part *part = environment;
    const Instance *instance = part ? part->owner : NULL;
    if (!instance || !instance->logger || instance->is_muted || !(status || instance->logs_all)) return;
    char line[800];
    snprintf(line, sizeof line, "%s: %s", part->name, message ? message : "");
    if (status >= FMI_ERROR) log_message(instance, STATUS_ERROR, "logStatusError", line);
    else log_message(instance, status ? STATUS_WARNING : STATUS_OK, status ? "logStatusWarning" : "logAll", line);
}

static void forward_format(void *environment, const char *name, int status, const char *category, const char *format, ...) {
    char message[700];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message, sizeof message, format ? format : "", arguments);
    va_end(arguments);
    forward_message(environment, status, category, message);
}

static Status checked(Instance *instance, Part *part, int cell, int status) {
    if (status == MISSING) return refuse(instance, "%s lacks the function %s", part->name, part->symbols[cell]);
    if ((unsigned)status <= FMI_WARNING) return STATUS_OK;
    if (status > part->worst) part->worst = status;
    return refuse(instance, "%s failed in %s", part->name, part->symbols[cell]);
}

static void free_part_state(Part *part, void **state) {
    if (*state && part->worst < FMI_FATAL && part->cells[FREE_STATE])
        ((StateAccess *)part->cells[FREE_STATE])(part->cells[HANDLE], state);
    *state = NULL;
}

static Status get_part_state(Instance *instance, Part *part, void **state) {
    free_part_state(part, state); /* many FMUs leak when asked to overwrite a state */
    return CALL_PART(GET_STATE, (void *, void **), part->cells[HANDLE], state);
}

static Status set_part_state(Instance *instance, Part *part, void *state) {
    return CALL_PART(SET_STATE, (void *, void *), part->cells[HANDLE], state);
}

static void close_part(Part *part) {
    void *handle = part->cells[HANDLE];
    free_part_state(part, &part->before_look);
    if (handle && part->is_initialized && part->worst < FMI_ERROR && part->cells[TERMINATE])
        ((int (*)(void *))part->cells[TERMINATE])(handle);
    if (handle && part->worst < FMI_FATAL && part->cells[FREE_INSTANCE]) ((void (*)(void *))part->cells[FREE_INSTANCE])(handle);
    if (part->library) cosim_unload(part->library);
    free(part->resources);
    part->cells[HANDLE] = part->library = part->resources = NULL;
    part->is_initialized = part->worst = 0;
}

/* FMI 2 takes a URI, and FMI 3 a path. */
static char *resources_of(const Instance *instance, const Part *part) {
    char *path = cosim_joined(instance->folder, part->folder, part->version == 2 ? "/resources" : "/resources/");
    if (!path || part->version == 3) return path;
    char *uri = malloc(3 * strlen(path) + 9), *end = uri;
    if (uri) end += sprintf(uri, *path == '/' ? "file://" : "file:///");
    for (const unsigned char *c = (unsigned char *)path; uri && *c; c++) {
        bool is_plain = (*c >= '-' && *c <= ':') || ((*c | 32) >= 'a' && (*c | 32) <= 'z') || *c == '_' || *c == '~';
        end += sprintf(end, *c == '\\' && *path != '/' ? "/" : is_plain ? "%c" : "%%%02X", *c);
    }
    free(path);
    return uri;
}

static Status load_part(Instance *instance, Part *part) {
    if (part->folder) {
        const char *problem = "out of memory";
        char *folder = cosim_joined(instance->folder, part->folder, "/binaries/" PLATFORM "/");
        char *file = folder ? cosim_joined(folder, part->binary, SUFFIX) : NULL;
        if (file && (part->resources = resources_of(instance, part))) part->library = cosim_load_copy(file, &problem);
        free(folder), free(file);
        if (!part->library) return refuse(instance, "the binary of %s cannot be loaded: %s", part->name, problem);
    }
    for (int64_t cell = HANDLE + 1; cell < part->n_symbols; cell++) {
        const char *symbol = part->symbols[cell];
        char *prefixed = part->folder ? cosim_joined(part->binary, "_", symbol) : NULL;
        part->cells[cell] = part->folder ? cosim_symbol(part->library, symbol) : MODELS[part->model](symbol);
        if (!part->cells[cell] && prefixed) part->cells[cell] = cosim_symbol(part->library, prefixed);
        free(prefixed);
    }
    return part->cells[INSTANTIATE] ? STATUS_OK : checked(instance, part, INSTANTIATE, MISSING);
}

static Status instantiate_part(Instance *instance, Part *part) {
    typedef void *Instantiate2(const char *, int, const char *, const char *, void *, int, int);
    typedef void *Instantiate3(const char *, const char *, const char *, bool, bool, bool, bool, void *, size_t, void *,
                               void *, void *);
    close_part(part);
    part->owner = instance;
    TRY(load_part(instance, part));
    void *callbacks[] = {(void *)forward_format, (void *)calloc, (void *)free, NULL, part}, *create = part->cells[INSTANTIATE];
    memcpy(part->callbacks, callbacks, sizeof callbacks);
    void *handle = part->cells[HANDLE] = part->version == 2
        ? ((Instantiate2 *)create)(part->name, 1, part->token, part->resources, part->callbacks, 0, 0)
        : ((Instantiate3 *)create)(part->name, part->token, part->resources, false, false, false, true, NULL, 0, part,
                                   (void *)forward_message, NULL);
    if (!handle) return refuse(instance, "%s cannot be instantiated", part->name);
    if (part->n_categories && part->cells[SET_LOGGING])
        ((int (*)(void *, int, size_t, const char *const *))part->cells[SET_LOGGING])(handle, 1, part->n_categories, part->categories);
    int64_t index = part - instance->system->parts;
    for (const Link *link = part->links; link && link != instance->links_end && link->part == index; link++) {
        if (!part->cells[link->cell]) return checked(instance, part, link->cell, MISSING);
        memcpy(instance->image + link->offset, part->cells + link->cell, sizeof(void *));
    }
    return STATUS_OK;
}

static Status call_part(Instance *instance, Part *part, int cell, double t) {
    void *handle = part->cells[HANDLE];
    bool has_stop = !isnan(part->stop), has_tolerance = part->tolerance != 0;
    double stop = has_stop ? part->stop : 0;
    if (cell == INSTANTIATE) return instantiate_part(instance, part);
    if (cell == SET_UP)
        return CALL_PART(cell, (void *, int, double, double, int, double), handle, has_tolerance, part->tolerance, t, has_stop, stop);
    if (cell == ENTER_INITIALIZATION && part->version == 3)
        return CALL_PART(cell, (void *, bool, double, double, bool, double), handle, has_tolerance, part->tolerance, t, has_stop, stop);
    TRY(CALL_PART(cell, (void *), handle));
    part->is_initialized |= cell == EXIT_INITIALIZATION;
    return STATUS_OK;
}

static Status put_text(Instance *instance, Part *part, unsigned reference, const char *text) {
    void *handle = part->cells[HANDLE];
    if (part->version == 2) return CALL_PART(SET_STRING, (void *, unsigned *, size_t, const char **), handle, &reference, 1, &text);
    return CALL_PART(SET_STRING, (void *, unsigned *, size_t, const char **, size_t), handle, &reference, 1, &text, 1);
}
