/* Stops all threads of a measurement at once, by signals, so that each can probe its own core.
 * The first lane is the thread that measures. The others are workers, which may be in any library's code. */
#define _GNU_SOURCE
#include "runtime.h"

#include <errno.h>
#include <limits.h>
#include <linux/futex.h>
#include <sched.h>
#include <signal.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

enum { MOST_LANES = 2048, ECHOES = 4 };
enum { LONGEST_ANSWER = 50000000, LONGEST_ECHO = 20000, REST = 1000000 }; /* Nanoseconds. */

typedef struct {
    int64_t thread, is_alone;
    uint64_t answered; /* The last question that `reading` and `lost` belong to. */
    dla_reading reading;
    double lost;
    uint64_t wall, cpu;
    long sleeps;
    uint64_t call __attribute__((aligned(64))), echo;
} __attribute__((aligned(64))) lane;

static struct {
    lane lane[MOST_LANES];
    int64_t count;
    uint64_t asked, released;
    int64_t exercise; /* Nanoseconds, before the answer. */
    void (*on_alarm)(void);
    dla_errand *errand; /* Before the answer, or NULL. */
    const void *argument;
    int timer, has_timer, is_resting;
} all;

int dla_lane_signal(void)
{
    return SIGRTMAX - 3;
}

/* Nanoseconds since the last call in which the thread wanted its core and did not have it. */
static double time_lost(lane *self)
{
    struct timespec now;
    struct rusage usage;
    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
    const uint64_t wall = dla_nanoseconds(), cpu = (uint64_t)now.tv_sec * 1000000000u + (uint64_t)now.tv_nsec;
    getrusage(RUSAGE_THREAD, &usage);
    const int is_known = self->is_alone && self->wall && usage.ru_nvcsw == self->sleeps;
    const double lost = is_known ? (double)(wall - self->wall) - (double)(cpu - self->cpu) : 0;
    self->wall = wall, self->cpu = cpu, self->sleeps = usage.ru_nvcsw;
    return lost > 0 ? lost : 0;
}

static void stand_by(const lane *self)
{
    if (self->is_alone)
        dla_relax();
    else
        sched_yield();
}

static void answer_until_released(lane *self)
{
    uint64_t asked;
    while ((asked = __atomic_load_n(&all.asked, __ATOMIC_ACQUIRE)) > __atomic_load_n(&all.released, __ATOMIC_ACQUIRE)) {
        if (asked == self->answered) {
            const uint64_t call = __atomic_load_n(&self->call, __ATOMIC_RELAXED);
            if (call != self->echo)
                __atomic_store_n(&self->echo, call, __ATOMIC_RELAXED);
            else if (__atomic_load_n(&all.is_resting, __ATOMIC_RELAXED))
                syscall(SYS_futex, &all.is_resting, FUTEX_WAIT_PRIVATE, 1, NULL);
            else
                stand_by(self);
            continue;
        }
        dla_exercise(__atomic_load_n(&all.exercise, __ATOMIC_RELAXED));
        dla_errand *const errand = __atomic_load_n(&all.errand, __ATOMIC_ACQUIRE);
        if (errand)
            errand(all.argument);
        self->reading = dla_probe_core();
        self->lost = time_lost(self);
        __atomic_store_n(&self->answered, asked, __ATOMIC_RELEASE);
    }
}

static void on_signal(int number, siginfo_t *info, void *context)
{
    const int error = errno;
    (void)number, (void)context;
    if (info->si_code == SI_TIMER) {
        all.on_alarm();
    } else {
        const int64_t thread = syscall(SYS_gettid);
        for (int64_t n = 1; n < all.count; n++)
            if (all.lane[n].thread == thread)
                answer_until_released(&all.lane[n]);
    }
    errno = error;
}

/* Returns 0 if the program has a use of its own for the signal. */
static int take_signal(void)
{
    struct sigaction action = {.sa_sigaction = on_signal, .sa_flags = SA_SIGINFO | SA_RESTART}, before;
    sigset_t blocked;
    pthread_sigmask(SIG_BLOCK, NULL, &blocked);
    if (sigismember(&blocked, dla_lane_signal()) || sigaction(dla_lane_signal(), NULL, &before))
        return 0;
    if (before.sa_handler != SIG_DFL && before.sa_sigaction != on_signal)
        return 0;
    sigemptyset(&action.sa_mask);
    return sigaction(dla_lane_signal(), &action, NULL) == 0;
}

void dla_open_lanes(const dla_worker_lane *workers, int64_t count, int is_alone, void (*on_alarm)(void))
{
    const int may_signal = take_signal();
    all.lane[0] = (lane){.thread = syscall(SYS_gettid), .is_alone = is_alone};
    for (all.count = 1; may_signal && all.count <= count && all.count < MOST_LANES; all.count++)
        all.lane[all.count] =
            (lane){.thread = workers[all.count - 1].thread, .is_alone = workers[all.count - 1].is_alone};
    all.on_alarm = on_alarm;
    struct sigevent event = {.sigev_notify = SIGEV_THREAD_ID, .sigev_signo = dla_lane_signal()};
    *(pid_t *)&event._sigev_un = (pid_t)all.lane[0].thread; /* Only newer C libraries have a name for it. */
    all.has_timer = may_signal && syscall(SYS_timer_create, CLOCK_MONOTONIC, &event, &all.timer) == 0;
}

void dla_close_lanes(void)
{
    if (all.has_timer)
        syscall(SYS_timer_delete, all.timer);
    all.has_timer = 0;
}

int dla_set_alarm(int64_t nanoseconds)
{
    const struct itimerspec once = {{0, 0}, {0, nanoseconds}};
    return all.has_timer && syscall(SYS_timer_settime, all.timer, 0, &once, NULL) == 0;
}

/* Nanoseconds, or 0 if the worker is held up. */
static double round_trip(lane *worker)
{
    double best = LONGEST_ECHO;
    for (int n = 0; n < ECHOES; n++) {
        const uint64_t start = dla_nanoseconds(), call = worker->call + 1;
        __atomic_store_n(&worker->call, call, __ATOMIC_RELAXED);
        while (__atomic_load_n(&worker->echo, __ATOMIC_RELAXED) != call)
            if (dla_nanoseconds() - start > LONGEST_ECHO)
                return 0;
        best = dla_smaller(best, (double)(dla_nanoseconds() - start));
    }
    return best;
}

static double mean_round_trip(void)
{
    double sum = 0, count = 0;
    for (int64_t n = 1; n < all.count; n++) {
        const double found = all.lane[n].thread && all.lane[n].is_alone ? round_trip(&all.lane[n]) : 0;
        sum += found, count += found > 0;
    }
    return count ? sum / count : 0;
}

dla_survey dla_survey_lanes(int64_t exercise)
{
    const int are_running = all.asked == all.released;
    const uint64_t asked = all.asked + 1;
    __atomic_store_n(&all.exercise, exercise, __ATOMIC_RELAXED);
    __atomic_store_n(&all.asked, asked, __ATOMIC_RELEASE);
    for (int64_t n = 1; n < all.count && are_running; n++)
        if (all.lane[n].thread && syscall(SYS_tgkill, getpid(), all.lane[n].thread, dla_lane_signal()))
            all.lane[n].thread = 0;
    dla_exercise(exercise);
    const double lost = time_lost(&all.lane[0]);
    dla_survey survey = {dla_probe_core(), 0, lost, lost, 0};
    survey.least_load = survey.slowest.load;
    for (int64_t n = 1; n < all.count; n++) {
        lane *const worker = &all.lane[n];
        const uint64_t deadline = dla_nanoseconds() + LONGEST_ANSWER;
        while (worker->thread && __atomic_load_n(&worker->answered, __ATOMIC_ACQUIRE) != asked) {
            if (dla_nanoseconds() > deadline) {
                worker->thread = worker->answered ? worker->thread : 0; /* It may have blocked the signal. */
                survey.most_lost = LONGEST_ANSWER;
                return survey;
            }
            stand_by(&all.lane[0]);
        }
        if (!worker->thread)
            continue;
        survey.slowest.load = dla_larger(survey.slowest.load, worker->reading.load);
        survey.least_load = dla_smaller(survey.least_load, worker->reading.load);
        survey.most_lost = dla_larger(survey.most_lost, worker->lost);
    }
    survey.round_trip = mean_round_trip();
    return survey;
}

void dla_send_workers(dla_errand *errand, const void *argument)
{
    all.argument = argument;
    __atomic_store_n(&all.errand, errand, __ATOMIC_RELEASE);
    dla_survey_lanes(0);
    __atomic_store_n(&all.errand, NULL, __ATOMIC_RELEASE);
    dla_release_lanes();
}

void dla_rest_lanes(void)
{
    __atomic_store_n(&all.is_resting, 1, __ATOMIC_RELAXED);
    nanosleep(&(struct timespec){0, REST}, NULL);
    __atomic_store_n(&all.is_resting, 0, __ATOMIC_SEQ_CST);
    syscall(SYS_futex, &all.is_resting, FUTEX_WAKE_PRIVATE, INT_MAX);
}

void dla_release_lanes(void)
{
    __atomic_store_n(&all.released, all.asked, __ATOMIC_RELEASE);
}
