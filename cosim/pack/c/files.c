#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#ifdef _WIN32
#include <windows.h>
#else
#include <dlfcn.h>
#include <unistd.h>
#pragma GCC visibility push(hidden)
#endif

#include "files.h"

char *cosim_joined(const char *first, const char *second, const char *third) {
    char *text = malloc(strlen(first) + strlen(second) + strlen(third) + 1);
    return text ? strcat(strcat(strcpy(text, first), second), third) : NULL;
}

/* Importers write file:/a, file:///a, file://localhost/a and, on Windows, file:///C:/a. */
char *cosim_path_of(const char *uri) {
    if (strncmp(uri, "file:", 5)) return cosim_joined(uri, "", "");
    uri += 5;
    if (!strncmp(uri, "//localhost/", 12)) uri += 11;
    else if (!strncmp(uri, "///", 3)) uri += 2;
#ifdef _WIN32
    const char *drive = uri + strspn(uri, "/");
    if (drive[0] && drive[1] == ':') uri = drive;
#endif
    char *path = malloc(strlen(uri) + 1), *end = path;
    for (; path && *uri; uri++, end++) {
        if (*uri == '%' && isxdigit((unsigned char)uri[1]) && isxdigit((unsigned char)uri[2]))
            *end = (char)strtol((char[]){uri[1], uri[2], 0}, NULL, 16), uri += 2;
        else *end = *uri;
    }
    if (path) *end = '\0';
    return path;
}

#ifdef _WIN32
enum { LONGEST_PATH = 4096 };

static FILE *open_file(const char *path) {
    wchar_t wide[LONGEST_PATH];
    return MultiByteToWideChar(CP_UTF8, 0, path, -1, wide, LONGEST_PATH) ? _wfopen(wide, L"rb") : NULL;
}
#else
static FILE *open_file(const char *path) { return fopen(path, "rb"); }
#endif

char *cosim_read_file(const char *path, size_t *size) {
    FILE *file = open_file(path);
    if (!file) return NULL;
    long length = fseek(file, 0, SEEK_END) ? -1 : ftell(file);
    char *bytes = length > 0 && !fseek(file, 0, SEEK_SET) ? malloc(*size = length) : NULL;
    if (bytes && fread(bytes, 1, length, file) != (size_t)length) free(bytes), bytes = NULL;
    fclose(file);
    return bytes;
}

/* A copy lies beside the original if it can, since some FMUs find their files from where they are. */
#ifdef _WIN32

void *cosim_load_copy(const char *path, const char **problem) {
    wchar_t original[LONGEST_PATH], folder[LONGEST_PATH], copy[MAX_PATH];
    *problem = "it cannot be copied";
    if (!MultiByteToWideChar(CP_UTF8, 0, path, -1, original, LONGEST_PATH)) return NULL;
    *wcsrchr(wcscpy(folder, original), L'/') = L'\0';
    if (!GetTempFileNameW(folder, L"fmu", 0, copy) &&
        !(GetTempPathW(LONGEST_PATH, folder) && GetTempFileNameW(folder, L"fmu", 0, copy)))
        return NULL;
    HMODULE library = NULL;
    if (CopyFileW(original, copy, FALSE)) library = LoadLibraryW(copy), *problem = "a library that it needs may be missing";
    if (!library) DeleteFileW(copy);
    return library;
}

void *cosim_symbol(void *library, const char *name) { return (void *)GetProcAddress(library, name); }

void cosim_unload(void *library) {
    wchar_t copy[LONGEST_PATH];
    DWORD length = GetModuleFileNameW(library, copy, LONGEST_PATH);
    FreeLibrary(library);
    if (length) DeleteFileW(copy);
}

#else

void *cosim_load_copy(const char *path, const char **problem) {
    size_t size = 0;
    const char *temporary = getenv("TMPDIR");
    char *bytes = cosim_read_file(path, &size);
    char *names[] = {cosim_joined(path, ".XXXXXX", ""), cosim_joined(temporary ? temporary : "/tmp", "/fmu.XXXXXX", "")};
    void *library = NULL;
    *problem = bytes ? "it cannot be copied" : "it cannot be read";
    for (int i = 0; bytes && !library && i < 2; i++) {
        int file = names[i] ? mkstemp(names[i]) : -1;
        if (file < 0) continue;
        int is_whole = write(file, bytes, size) == (ssize_t)size;
        if (!close(file) && is_whole && !(library = dlopen(names[i], RTLD_NOW | RTLD_LOCAL))) *problem = dlerror();
        unlink(names[i]);
    }
    free(bytes), free(names[0]), free(names[1]);
    return library;
}

void *cosim_symbol(void *library, const char *name) { return dlsym(library, name); }
void cosim_unload(void *library) { dlclose(library); }

#endif
