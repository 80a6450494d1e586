/* What needs the operating system. Paths are in UTF-8, and the caller frees what it is given. */
#include <stddef.h>

char *cosim_joined(const char *first, const char *second, const char *third);
char *cosim_path_of(const char *uri);
char *cosim_read_file(const char *path, size_t *size);
/* A library with globals of its own. If there is none, `problem` says why. */
void *cosim_load_copy(const char *path, const char **problem);
void *cosim_symbol(void *library, const char *name);
void cosim_unload(void *library);
