/* A stopwatch that runs only while the machine is calm.
 *
 * It looks at all cores before and after a timed call, and every millisecond or so during it. If one is disturbed, all
 * threads stay where they are until it is calm again, or until the gate's patience is used up. What the looks have seen
 * goes with the time. docs/methods.md has the reasons. */
#include "runtime.h"

/* Nanoseconds. */
enum {
    SHORTEST_PERIOD = 300000,
    LONGEST_PERIOD = 1500000,
    MEMORY_SPAN = 8,    /* Seconds of watching over which the share of calm is taken. */
    RESTART = 400000,   /* What a pause counts as, since the caches have to be filled again. */
    FRESH = 200000,     /* For so long a look still counts. */
    SETTLING = 200000,  /* Calm that has lasted so long is likely to go on. */
    PREEMPTED = 150000, /* Less than this is lost to interrupts as well. */
    BETWEEN_RESTS = 5000000,
    BRIEF_EXERCISE = 40000, /* Between the looks of a wait. */
    WAKING = 1,             /* Any exercise goes on until the units are awake. */
    LONGEST_EXERCISE = 5000000,
    HARMLESS = 4000000, /* Without exercise. */
    LONG_PREPARATION = 2500000,
    TIME_SLICES = 12000000 /* For which a rival for the same core may stay out of sight. */
};
enum { CALIBRATIONS = 7 };
enum { HINDRANCE = 2 }; /* Cores that are far apart or preempted count as so many times their load. */
enum { RECOVERY = 5 }; /* Exercise makes up for so many times as long without any. */

dla_gate_state dla_gate = {.calm_share = 0.25};

static struct {
    double ticks_per_nanosecond, alarm_ticks;
    double period;                      /* Nanoseconds, of the alarm that is set. */
    uint64_t looked, calm_from, rested; /* Nanoseconds. */
    uint64_t limber;                    /* Nanoseconds. Exercise and timed calls move it towards the present. */
    double clock, load;
    int is_calm, pauses, has_workers, are_apart;
    double lost;
    volatile int is_running, is_calibrating, has_alarm;
    volatile uint64_t resumed, stopped; /* Ticks. */
    uint64_t rest;
    dla_outcome outcome;
} watch;

/* A host moves the cores of a virtual machine when they wake, so they rest now and then while the gate waits. */
static void rest_if_due(void)
{
    if (watch.has_workers && (watch.are_apart || watch.looked - watch.rested > BETWEEN_RESTS)) {
        dla_rest_lanes();
        watch.rested = dla_nanoseconds();
    }
}

static int64_t exercise_due(uint64_t harmless)
{
    const uint64_t idle = dla_nanoseconds() - watch.limber;
    if (idle < harmless)
        return dla_do_units_sleep() ? WAKING : 0;
    return (int64_t)dla_smaller((double)idle / RECOVERY, LONGEST_EXERCISE);
}

/* Leaves the workers stopped. */
static void look(int64_t exercise)
{
    const dla_survey survey = dla_survey_lanes(exercise);
    const int is_preempted = survey.most_lost > PREEMPTED;
    if (survey.round_trip > 0)
        watch.are_apart = dla_is_far(survey.round_trip);
    const int is_hindered = is_preempted || watch.are_apart, is_memory_busy = dla_is_memory_busy();
    const uint64_t before = watch.looked;
    watch.looked = dla_nanoseconds();
    watch.limber += (uint64_t)exercise * (1 + RECOVERY);
    if (exercise >= LONGEST_EXERCISE || watch.limber > watch.looked)
        watch.limber = watch.looked;
    dla_learn_load(survey.least_load, watch.looked);
    if (exercise || !dla_do_units_sleep()) /* What code gains while the units sleep is no whim of the host. */
        watch.clock = survey.slowest.clock;
    watch.lost = survey.lost > PREEMPTED ? survey.lost : 0;
    watch.load = survey.slowest.load * (is_hindered ? HINDRANCE : 1);
    watch.is_calm = !is_hindered && !is_memory_busy && dla_is_load_calm(survey.slowest.load);
    const uint64_t settled = watch.looked + (is_preempted ? TIME_SLICES : SETTLING);
    if (!watch.is_calm && settled > watch.calm_from)
        watch.calm_from = settled;
    const double weight = dla_smaller((double)(watch.looked - before), LONGEST_PERIOD) / DLA_NANOSECONDS / MEMORY_SPAN;
    dla_gate.calm_share += weight * ((watch.looked >= watch.calm_from) - dla_gate.calm_share);
}

/* The longer a calm or a disturbance has lasted, the longer it is likely to go on. */
static int set_next_alarm(void)
{
    const double calm_for = (double)watch.looked - (double)watch.calm_from;
    watch.period =
        calm_for < 0 ? LONGEST_PERIOD : dla_smaller(dla_larger(calm_for / 4, SHORTEST_PERIOD), LONGEST_PERIOD);
    return dla_set_alarm((int64_t)watch.period);
}

/* Looks again until the calm has settled, for at most so many seconds of patience. Returns whether it has. */
static int await_calm(double seconds)
{
    const uint64_t start = watch.looked;
    const double limit = 1e9 * dla_smaller(seconds, dla_gate.patience - dla_gate.waited);
    watch.rested = start;
    while (watch.looked < watch.calm_from && (double)(watch.looked - start) < limit) {
        if (!watch.is_calm)
            rest_if_due();
        look(watch.are_apart ? 0 : BRIEF_EXERCISE + exercise_due(HARMLESS));
    }
    dla_gate.waited += 1e-9 * (double)(watch.looked - start);
    return watch.looked >= watch.calm_from;
}

/* Adds the stretch since the last look, by the readings at both its ends. */
static void end_stretch(double ticks)
{
    const double clock = watch.clock, load = watch.load, was_calm = watch.is_calm;
    watch.limber += (uint64_t)(dla_larger(ticks, 0) / watch.ticks_per_nanosecond);
    look(0);
    const double lost = watch.lost * watch.ticks_per_nanosecond;
    /* Only a late alarm shows that the loss fell inside the stretch, and not into a look. */
    const int is_late = watch.has_alarm && ticks > (watch.period + PREEMPTED) * watch.ticks_per_nanosecond;
    if (is_late && lost < ticks)
        ticks -= lost;
    watch.outcome.ticks += ticks;
    watch.outcome.cycles += ticks * (clock + watch.clock) / 2;
    watch.outcome.load += ticks * (load + watch.load) / 2;
    watch.outcome.disturbed += lost > 0 ? ticks : ticks * (1 - (was_calm + watch.is_calm) / 2);
}

static void on_alarm(void)
{
    if (!watch.is_running && !watch.is_calibrating) {
        /* Just before or after the call: no stretch ends here, and `resumed` may still be needed. */
        watch.has_alarm = 0;
        return;
    }
    watch.stopped = dla_ticks();
    if (watch.is_running) {
        end_stretch((double)(watch.stopped - watch.resumed) - watch.alarm_ticks);
        const double waited = dla_gate.waited;
        if (watch.pauses)
            await_calm(dla_gate.patience);
        if (dla_gate.waited > waited)
            watch.outcome.disturbed += RESTART * watch.ticks_per_nanosecond;
        set_next_alarm();
        dla_release_lanes();
    }
    watch.is_calibrating = 0;
    watch.resumed = dla_ticks();
    dla_gate.paused += watch.resumed - watch.stopped + (uint64_t)watch.alarm_ticks;
}

/* What it takes to get into the signal's handler and out of it. */
static double alarm_ticks(void)
{
    double found[CALIBRATIONS];
    for (int n = 0; n < CALIBRATIONS; n++) {
        watch.is_calibrating = 1;
        if (!dla_set_alarm(FRESH / 2))
            return 0;
        uint64_t before = dla_ticks();
        for (uint64_t now; now = dla_ticks(), watch.is_calibrating;)
            before = now;
        double ticks = (double)(dla_ticks() - before) - (double)(watch.resumed - watch.stopped);
        int place = n;
        for (; place > 0 && found[place - 1] > ticks; place--)
            found[place] = found[place - 1];
        found[place] = ticks;
    }
    return dla_larger(found[CALIBRATIONS / 3], 0);
}

void dla_open_gate(const dla_worker_lane *workers, int64_t count, int64_t is_alone, const double *ticks_per_nanosecond)
{
    dla_open_lanes(workers, count, (int)is_alone, on_alarm);
    watch.ticks_per_nanosecond = *ticks_per_nanosecond;
    watch.alarm_ticks = watch.alarm_ticks > 0 ? watch.alarm_ticks : alarm_ticks();
    watch.has_workers = count > 0, watch.are_apart = 0;
    if (count && workers[0].is_alone)
        dla_explore_distance(count);
    watch.looked = 0;
}

void dla_close_gate(void)
{
    dla_close_lanes();
}

void dla_limber_up(void)
{
    const int64_t exercise = exercise_due(HARMLESS);
    if (exercise) {
        look(exercise);
        dla_release_lanes();
    }
}

int dla_await_calm(double seconds)
{
    if (dla_nanoseconds() - watch.looked > FRESH)
        look(0);
    const int may_start = await_calm(seconds) || dla_gate.waited >= dla_gate.patience;
    dla_release_lanes();
    return may_start;
}

void dla_prepare_watch(int is_long, int pauses)
{
    watch.pauses = pauses;
    if (is_long || dla_nanoseconds() - watch.looked > FRESH)
        look(exercise_due(HARMLESS + LONG_PREPARATION));
    if (pauses) /* A shorter call cannot wait here: its operands would leave the caches. */
        await_calm(dla_gate.patience);
    dla_release_lanes();
    watch.outcome = (dla_outcome){.level = dla_gate.calm};
}

void dla_start_watch(int interrupts)
{
    watch.has_alarm = interrupts; /* First, since the alarm may go off at once. */
    if (interrupts && !set_next_alarm())
        watch.has_alarm = 0;
    watch.resumed = dla_ticks();
    watch.is_running = 1;
}

void dla_stop_watch(void)
{
    watch.is_running = 0;
    const uint64_t resumed = watch.resumed;
    watch.rest = dla_ticks() - resumed;
}

dla_outcome dla_read_watch(void)
{
    if (watch.has_alarm)
        dla_set_alarm(0);
    end_stretch((double)watch.rest);
    dla_release_lanes();
    return watch.outcome;
}

uint64_t dla_watch_ticks(void)
{
    for (;;) {
        const uint64_t paused = dla_gate.paused, now = dla_ticks();
        if (paused == dla_gate.paused)
            return now - paused;
    }
}
