/* The host on Windows and under Wine. A second thread reads the requests, so that it notices the end of the stream
 * even while the FMU hangs. Paths travel as UTF-8. */
#define WIN32_LEAN_AND_MEAN
#include <fcntl.h>
#include <io.h>
#include <signal.h>
#include <wchar.h>
#include <windows.h>

enum { LONGEST_PATH = 4096, ABORTED = 6 /* SIGABRT as the master numbers it */ };

static HANDLE requests, replies;
static wchar_t own_folder[LONGEST_PATH];
static SRWLOCK replying = SRWLOCK_INIT, handing_over = SRWLOCK_INIT;
static CONDITION_VARIABLE arrived = CONDITION_VARIABLE_INIT;
static Buffer *waiting;

static void lock_replies(void) { AcquireSRWLockExclusive(&replying); }
static void unlock_replies(void) { ReleaseSRWLockExclusive(&replying); }
static void *find_symbol(void *library, const char *name) { return (void *)GetProcAddress(library, name); }
static void close_library(void *library) { FreeLibrary(library); }

static const wchar_t *wide(const char *text) {
    static wchar_t converted[LONGEST_PATH];
    return MultiByteToWideChar(CP_UTF8, 0, text, -1, converted, LONGEST_PATH) ? converted : L"";
}

static const char *narrow(const wchar_t *text) {
    static char converted[3 * LONGEST_PATH];
    return WideCharToMultiByte(CP_UTF8, 0, text, -1, converted, sizeof converted, NULL, NULL) ? converted : "";
}

static const char *last_error(void) {
    wchar_t text[512] = L"";
    DWORD flags = FORMAT_MESSAGE_FROM_SYSTEM | FORMAT_MESSAGE_IGNORE_INSERTS, code = GetLastError();
    if (code == ERROR_MOD_NOT_FOUND) return "missing DLL";
    FormatMessageW(flags, NULL, code, 0, text, 512, NULL);
    return narrow(text);
}

static size_t read_some(char *data, size_t room) {
    DWORD n;
    return ReadFile(requests, data, room < 1 << 20 ? room : 1 << 20, &n, NULL) ? n : 0;
}

static bool write_to(HANDLE file, const char *data, size_t size) {
    for (DWORD n; size; data += n, size -= n)
        if (!WriteFile(file, data, size < 1 << 20 ? size : 1 << 20, &n, NULL)) return false;
    return true;
}

static void write_all(const char *data, size_t size) { write_to(replies, data, size); }
static bool make_folder(const char *path) { return CreateDirectoryW(wide(path), NULL); }

static bool append_to_file(const char *path, const char *content, size_t size) {
    HANDLE file = CreateFileW(wide(path), FILE_APPEND_DATA, 0, NULL, OPEN_ALWAYS, FILE_ATTRIBUTE_NORMAL, NULL);
    return file != INVALID_HANDLE_VALUE && write_to(file, content, size) && CloseHandle(file);
}

static void *open_library(const char *path, const char **problem) {
    wchar_t folder[LONGEST_PATH], *name = wcsrchr(wcscpy(folder, wide(path)), L'\\');
    if (name) *name = 0, SetDllDirectoryW(folder); /* for the DLLs that it ships, also if it loads them later */
    void *library = LoadLibraryExW(wide(path), NULL, LOAD_WITH_ALTERED_SEARCH_PATH);
    if (!library) *problem = last_error();
    return library;
}

/* `path` has room for LONGEST_PATH. A DLL that is still loaded cannot be removed. */
static void remove_tree(wchar_t *path) {
    size_t length = wcslen(path);
    WIN32_FIND_DATAW found;
    if (length + MAX_PATH + 2 > LONGEST_PATH) return;
    wcscpy(path + length, L"\\*");
    HANDLE search = FindFirstFileW(path, &found);
    for (bool more = search != INVALID_HANDLE_VALUE; more; more = FindNextFileW(search, &found)) {
        if (!wcscmp(found.cFileName, L".") || !wcscmp(found.cFileName, L"..")) continue;
        wcscpy(path + length + 1, found.cFileName);
        if (!(found.dwFileAttributes & FILE_ATTRIBUTE_DIRECTORY)) DeleteFileW(path);
        else if (found.dwFileAttributes & FILE_ATTRIBUTE_REPARSE_POINT) RemoveDirectoryW(path);
        else remove_tree(path);
    }
    FindClose(search);
    path[length] = 0;
    RemoveDirectoryW(path);
}

static void clear_up(void) {
    static LONG has_begun;
    if (*own_folder && !InterlockedExchange(&has_begun, 1)) remove_tree(own_folder);
}

static DWORD WINAPI read_requests(void *unused) {
    static Buffer frames[2]; /* in turn, as the other thread still uses the last one */
    for (int i = 0; read_frame(frames + i); i = !i) {
        AcquireSRWLockExclusive(&handing_over);
        waiting = frames + i;
        ReleaseSRWLockExclusive(&handing_over);
        WakeConditionVariable(&arrived);
    }
    clear_up();
    return TerminateProcess(GetCurrentProcess(), 0);
}

static Buffer *next_request(void) {
    AcquireSRWLockExclusive(&handing_over);
    while (!waiting) SleepConditionVariableSRW(&arrived, &handing_over, INFINITE, 0);
    Buffer *frame = waiting;
    waiting = NULL;
    ReleaseSRWLockExclusive(&handing_over);
    return frame;
}

/* The master answers by closing the stream, and the other thread, whose stack is sound, then clears up. */
static void die(enum Death death, uint64_t code) {
    report_death(death, code);
    Sleep(1000);
    TerminateProcess(GetCurrentProcess(), 1);
}

static LONG WINAPI on_exception(EXCEPTION_POINTERS *exception) {
    die(EXCEPTION, exception->ExceptionRecord->ExceptionCode);
    return EXCEPTION_EXECUTE_HANDLER;
}

static void on_abort(int number) { die(SIGNALLED, ABORTED); }

/* Wine ends a thread that has no stack left for its exception, and lets the process live. */
static DWORD WINAPI outlive(void *thread) {
    WaitForSingleObject(thread, INFINITE);
    return die(EXCEPTION, EXCEPTION_STACK_OVERFLOW), 0;
}

static HANDLE private_copy(HANDLE handle) {
    HANDLE self = GetCurrentProcess(), copy = NULL;
    DuplicateHandle(self, handle, self, &copy, 0, FALSE, DUPLICATE_SAME_ACCESS);
    return copy;
}

/* Gives the folder for the FMU's files. */
static const char *start(bool is_local, char *masters_folder) {
    /* The FMU must neither read our requests nor print into our replies, whichever C runtime it brings. */
    requests = private_copy(GetStdHandle(STD_INPUT_HANDLE)), replies = private_copy(GetStdHandle(STD_OUTPUT_HANDLE));
    _dup2(_open("NUL", _O_RDONLY), 0);
    if (_dup2(2, 1)) _dup2(_open("NUL", _O_WRONLY), 1);
    SetStdHandle(STD_INPUT_HANDLE, (HANDLE)_get_osfhandle(0)), SetStdHandle(STD_OUTPUT_HANDLE, (HANDLE)_get_osfhandle(1));
    setvbuf(stdout, NULL, _IONBF, 0);

    static uint64_t call = N_FUNCTIONS;
    current_call = &call;
    SetErrorMode(SEM_FAILCRITICALERRORS | SEM_NOGPFAULTERRORBOX | SEM_NOOPENFILEERRORBOX);
    SetThreadStackGuarantee(&(ULONG){1 << 16}); /* to report a stack overflow */
    SetUnhandledExceptionFilter(on_exception);
    signal(SIGABRT, on_abort);
    atexit(clear_up);

    HANDLE job = CreateJobObjectW(NULL, NULL); /* whatever the FMU starts ends with us */
    JOBOBJECT_EXTENDED_LIMIT_INFORMATION limits = {.BasicLimitInformation.LimitFlags = JOB_OBJECT_LIMIT_KILL_ON_JOB_CLOSE};
    SetInformationJobObject(job, JobObjectExtendedLimitInformation, &limits, sizeof limits);
    AssignProcessToJobObject(job, GetCurrentProcess());

    if (!is_local) {
        char name[64];
        sprintf(name, "cosim-host-%lu-%lu", GetCurrentProcessId(), GetTickCount());
        GetTempPathW(LONGEST_PATH - sizeof name, own_folder);
        if (!CreateDirectoryW(wcscat(own_folder, wide(name)), NULL)) {
            *own_folder = 0;
            fprintf(stderr, "cosim-host: no temporary folder: %s\n", last_error()), exit(1);
        }
    }
    CreateThread(NULL, 0, read_requests, NULL, 0, NULL);
    CreateThread(NULL, 0, outlive, private_copy(GetCurrentThread()), 0, NULL);
    return narrow(own_folder);
}
