/* Preloaded into Klipper's host, this puts it on the simulator's clock.
 *
 * Time stands still while any of the host's threads has work to do, and jumps ahead when all of
 * them wait. So a run is quick, and a busy computer cannot make the host late.
 */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <math.h>
#include <poll.h>
#include <pthread.h>
#include <semaphore.h>
#include <stdatomic.h>
#include <stdio.h>
#include <string.h>
#include <sys/eventfd.h>
#include <time.h>
#include <unistd.h>

#define CREEP_NS 100   /* for each look at the clock, or a loop that waits for it would not end */
#define START_S 1000.0
#define MAX_THREADS 256
#define REAL(name) ({ static typeof(name) *f; f ? f : (f = dlsym(RTLD_NEXT, #name)); })

struct thread {
    int is_used, is_waiting, alarm;
    pthread_cond_t *condition; /* it waits for this, or else for the next three */
    struct pollfd *fds;
    nfds_t count;
    double deadline;
};

static struct thread threads[MAX_THREADS];
static int thread_count, working, has_worked, is_on;
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_key_t own_thread;
static sem_t all_wait;
static _Atomic long long now_ns;
static FILE *simulator;
static double stride_s; /* how late the host may hear of what a board says unasked */

static void stop_working(struct thread *thread)
{
    thread->is_waiting = has_worked = 1;
    if (--working == 0)
        sem_post(&all_wait);
}

static void start_working(struct thread *thread)
{
    working += thread->is_waiting;
    thread->is_waiting = 0;
    thread->condition = NULL;
}

/* A thread counts from its first wait. The caller holds the lock. */
static struct thread *this_thread(void)
{
    struct thread *thread = pthread_getspecific(own_thread);
    if (thread)
        return thread;
    for (thread = threads; thread->is_used; thread++)
        continue;
    thread_count += thread == threads + thread_count;
    *thread = (struct thread){.is_used = 1, .alarm = eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC)};
    pthread_setspecific(own_thread, thread);
    working++;
    return thread;
}

static void forget_thread(void *ended)
{
    struct thread *thread = ended;
    pthread_mutex_lock(&lock);
    stop_working(thread);
    close(thread->alarm);
    *thread = (struct thread){0};
    pthread_mutex_unlock(&lock);
}

/* Wakes the threads that have input or whose time has come. Returns the next deadline. */
static double wake_threads(double now)
{
    double next = INFINITY;
    for (struct thread *t = threads; t < threads + thread_count; t++) {
        if (!t->is_waiting || t->condition)
            continue;
        if (t->deadline <= now || REAL(poll)(t->fds, t->count, 0) > 0) {
            start_working(t);
            eventfd_write(t->alarm, 1);
        }
        next = t->deadline < next ? t->deadline : next;
    }
    return next;
}

static double hear_time(void)
{
    char line[100];
    double seconds;
    if (!fgets(line, sizeof line, simulator) || sscanf(line, "now %lf", &seconds) != 1)
        _exit(1);
    long long heard_ns = (START_S + seconds) * 1e9 + CREEP_NS; /* never short, by rounding */
    if (heard_ns > now_ns)
        now_ns = heard_ns;
    return seconds;
}

static void *keep_time(void *unused)
{
    for (;;) {
        sem_wait(&all_wait);
        pthread_mutex_lock(&lock);
        while (!working) {
            double now = now_ns / 1e9, next = wake_threads(now);
            if (working)
                break;
            /* What the host has just sent is answered before time goes on. */
            double until = has_worked ? now : next < now + stride_s ? next : now + stride_s;
            has_worked = 0;
            dprintf(fileno(simulator), "until %.9f\n", until - START_S);
            hear_time();
        }
        pthread_mutex_unlock(&lock);
    }
    return unused;
}

static void leave_lockstep(void) { is_on = 0; }

/* `socket` is connected to the simulator's clock. The caller is the first thread that counts. */
void enter_lockstep(int socket, int stride_ms)
{
    pthread_t keeper;
    stride_s = stride_ms / 1e3;
    simulator = fdopen(socket, "r");
    hear_time();
    sem_init(&all_wait, 0, 0);
    pthread_key_create(&own_thread, forget_thread);
    pthread_atfork(NULL, NULL, leave_lockstep);
    this_thread();
    is_on = 1;
    pthread_create(&keeper, NULL, keep_time, NULL);
}

int clock_gettime(clockid_t clock, struct timespec *time)
{
    if (!is_on || clock != CLOCK_MONOTONIC_RAW)
        return REAL(clock_gettime)(clock, time);
    long long ns = now_ns += CREEP_NS;
    *time = (struct timespec){ns / 1000000000, ns % 1000000000};
    return 0;
}

int poll(struct pollfd *fds, nfds_t count, int timeout_ms)
{
    int ready = REAL(poll)(fds, count, is_on ? 0 : timeout_ms);
    if (ready || !is_on || !timeout_ms)
        return ready;
    struct pollfd watched[count + 1];
    memcpy(watched, fds, count * sizeof *fds);
    pthread_mutex_lock(&lock);
    struct thread *thread = this_thread();
    watched[count] = (struct pollfd){thread->alarm, POLLIN};
    thread->fds = fds;
    thread->count = count;
    thread->deadline = timeout_ms < 0 ? INFINITY : now_ns / 1e9 + timeout_ms / 1e3;
    stop_working(thread);
    pthread_mutex_unlock(&lock);

    REAL(poll)(watched, count + 1, -1);

    eventfd_t alarms;
    pthread_mutex_lock(&lock);
    start_working(thread);
    eventfd_read(thread->alarm, &alarms);
    pthread_mutex_unlock(&lock);
    return REAL(poll)(fds, count, 0);
}

/* Python waits on conditions too, but only for the GIL, and so while it has work. */
static int is_in_klipper(void *code)
{
    Dl_info found;
    return dladdr(code, &found) && strstr(found.dli_fname, "c_helper");
}

int pthread_cond_wait(pthread_cond_t *condition, pthread_mutex_t *mutex)
{
    if (!is_on || !is_in_klipper(__builtin_return_address(0)))
        return REAL(pthread_cond_wait)(condition, mutex);
    pthread_mutex_lock(&lock);
    struct thread *thread = this_thread();
    thread->condition = condition;
    stop_working(thread);
    pthread_mutex_unlock(&lock);
    int result = REAL(pthread_cond_wait)(condition, mutex);
    pthread_mutex_lock(&lock);
    start_working(thread);
    pthread_mutex_unlock(&lock);
    return result;
}

/* A thread has work from the moment it is signalled, though it may not get a core for a while. */
int pthread_cond_broadcast(pthread_cond_t *condition)
{
    if (is_on) {
        pthread_mutex_lock(&lock);
        for (struct thread *t = threads; t < threads + thread_count; t++)
            if (t->condition == condition)
                start_working(t);
        pthread_mutex_unlock(&lock);
    }
    return REAL(pthread_cond_broadcast)(condition);
}

int pthread_cond_signal(pthread_cond_t *condition) { return pthread_cond_broadcast(condition); }
