/* The host on Linux and macOS. It forks: the child holds the FMU, and the parent outlives it to say how it ended,
 * to end it when the master is gone, and to clear up. */
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <ftw.h>
#include <poll.h>
#include <pthread.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#ifdef __linux__
#include <sys/prctl.h>
#define HANG_UP POLLRDHUP /* for a socket; that of a pipe is reported unasked */
#else
#define HANG_UP POLLHUP
#endif

static int requests, replies;
static pthread_mutex_t replying = PTHREAD_MUTEX_INITIALIZER;
static volatile sig_atomic_t is_dismissed;

static void lock_replies(void) { pthread_mutex_lock(&replying); }
static void unlock_replies(void) { pthread_mutex_unlock(&replying); }
static const char *last_error(void) { return strerror(errno); }
static void *find_symbol(void *library, const char *name) { return dlsym(library, name); }
static void close_library(void *library) { dlclose(library); }
static bool make_folder(const char *path) { return !mkdir(path, 0700); }

static size_t read_some(char *data, size_t room) {
    ssize_t n;
    while ((n = read(requests, data, room)) < 0 && errno == EINTR) {}
    return n < 0 ? 0 : n;
}

static bool write_to(int descriptor, const char *data, size_t size) {
    for (ssize_t n; size; data += n, size -= n)
        while ((n = write(descriptor, data, size)) < 0)
            if (errno != EINTR) return false;
    return true;
}

static void write_all(const char *data, size_t size) { write_to(replies, data, size); }

static Buffer *next_request(void) {
    static Buffer frame;
    if (!read_frame(&frame)) _exit(0);
    return &frame;
}

static bool append_to_file(const char *path, const char *content, size_t size) {
    int file = open(path, O_WRONLY | O_CREAT | O_APPEND, 0700); /* some FMUs ship programs */
    return file >= 0 && write_to(file, content, size) && !close(file);
}

static void *open_library(const char *path, const char **problem) {
    dlopen("libm.so.6", RTLD_NOW | RTLD_GLOBAL); /* some FMUs count on their importer to have it */
    void *library = dlopen(path, RTLD_NOW);
    if (!library) *problem = dlerror();
    return library;
}

static int remove_one(const char *path, const struct stat *status, int kind, struct FTW *place) {
    return remove(path), 0;
}

static void remove_tree(const char *folder) { nftw(folder, remove_one, 16, FTW_DEPTH | FTW_PHYS); }
static void on_signal(int number) { is_dismissed = is_dismissed || number != SIGCHLD; }
static bool has_hung_up(int wait_ms) { return poll(&(struct pollfd){requests, HANG_UP, 0}, 1, wait_ms) > 0; }

static void supervise(pid_t child, const char *own_folder, char *masters_folder) {
    siginfo_t end = {0};
    while (!is_dismissed && !waitid(P_PID, child, &end, WEXITED | WNOHANG | WNOWAIT) && !end.si_pid)
        if (has_hung_up(100)) break;
    kill(-child, SIGKILL), kill(child, SIGKILL); /* with whatever the FMU started */
    while (waitpid(child, NULL, 0) < 0 && errno == EINTR) {}
    if (*own_folder) remove_tree(own_folder);
    if (masters_folder && !is_dismissed && has_hung_up(0)) {
        remove_tree(masters_folder);
        *strrchr(masters_folder, '/') = 0;
        rmdir(masters_folder); /* the master's root for such folders, if this was the last */
    }
    if (end.si_pid) report_death(end.si_code == CLD_EXITED ? EXITED : SIGNALLED, end.si_status);
    _exit(0);
}

/* Gives the folder for the FMU's files, and returns only in the child. */
static const char *start(bool is_local, char *masters_folder) {
    /* The FMU must neither read our requests nor print into our replies. */
    if (fcntl(2, F_GETFD) < 0) open("/dev/null", O_WRONLY);
    requests = fcntl(0, F_DUPFD_CLOEXEC, 3), replies = fcntl(1, F_DUPFD_CLOEXEC, 3);
    dup2(open("/dev/null", O_RDONLY | O_CLOEXEC), 0), dup2(2, 1);
    setvbuf(stdout, NULL, _IOLBF, 0); /* so that a crash loses no line */

    static char folder[4096];
    char pattern[4096];
    const char *temporary = getenv("TMPDIR");
    snprintf(pattern, sizeof pattern, "%s/cosim-host-XXXXXX", temporary && *temporary ? temporary : "/tmp");
    if (!is_local && !(mkdtemp(pattern) && realpath(pattern, folder))) perror(pattern), exit(1);

    current_call = mmap(NULL, UNIT, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANON, -1, 0);
    *current_call = N_FUNCTIONS;
    const int signals[] = {SIGCHLD, SIGTERM, SIGHUP, SIGINT};
    for (int i = 0; i < 4; i++) sigaction(signals[i], &(struct sigaction){.sa_handler = on_signal}, NULL);
    signal(SIGPIPE, SIG_IGN);
    signal(SIGTTOU, SIG_IGN), signal(SIGTTIN, SIG_IGN); /* a terminal would stop a group in the background */
    pid_t child = fork();
    if (child < 0) perror("cosim-host"), remove_tree(folder), exit(1);
    if (child) supervise(child, folder, masters_folder);
    for (int i = 0; i < 4; i++) signal(signals[i], SIG_DFL);
    setpgid(0, 0);
#ifdef __linux__
    prctl(PR_SET_PDEATHSIG, SIGKILL);
#endif
    return folder;
}
