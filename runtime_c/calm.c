/* Learns what the probes read on the calm machine, and holds each reading against that. */
#include "runtime.h"

enum { AGREEING = 12, MEMORY_LOOKS = 32, EXPLORING_RESTS = 400, AGREEING_TRIPS = 32 };
enum { NEAR = 350 }; /* Nanoseconds. A round trip between cores that share a cache takes less. */
static const double TOLERANCE = 1.025, LOWER = 1.01, BUSY_MEMORY = 1.6, FAR = 2;

static double nearest; /* Of the round trips between the cores, or 0. */

/* The calm level is sharp, and disturbed readings scatter. So several in a row that agree are taken for the calm level
 * if they are lower. If they are higher, they must last for a second, and the old level must be out of sight. A
 * neighbour's steady loop looks just like that, so the level must also be possible for this kind of core. */
void dla_learn_load(double load, uint64_t now)
{
    static double low, high, sum, count, strays;
    static uint64_t since, confirmed, latest;
    if (now - latest > DLA_NANOSECONDS / 10) /* Time that was not watched is no evidence. */
        since = now;
    latest = now;
    if (load > low * TOLERANCE || load * TOLERANCE < high) {
        if (++strays * AGREEING < count)
            return;
        low = high = load, sum = count = strays = 0, since = now;
    }
    low = dla_smaller(low, load), high = dla_larger(high, load);
    sum += load, count++;
    const int is_lower = count >= AGREEING && sum / count * LOWER < dla_gate.calm;
    const int is_forgotten = !confirmed || now - confirmed > UINT64_C(60) * DLA_NANOSECONDS;
    const int is_lasting = count > 1000 && now - since > DLA_NANOSECONDS;
    if (is_lower || (is_forgotten && is_lasting && sum / count <= dla_gate.highest_calm))
        dla_gate.calm = sum / count;
    if (count >= AGREEING && sum / count < dla_gate.calm * TOLERANCE)
        confirmed = now;
}

int dla_is_load_calm(double load)
{
    return load < dla_gate.calm * TOLERANCE;
}

/* Single readings of memory scatter widely, so the best of three is set against the best average. */
int dla_is_memory_busy(void)
{
    static double recent[3], sum, level;
    static int count;
    sum += recent[count % 3] = dla_probe_memory();
    if (++count % MEMORY_LOOKS == 0) {
        level = level > 0 ? dla_smaller(level, sum / MEMORY_LOOKS) : sum / MEMORY_LOOKS;
        sum = 0;
        count %= 3 * MEMORY_LOOKS;
    }
    return level > 0 && dla_smaller(recent[0], dla_smaller(recent[1], recent[2])) > BUSY_MEMORY * level;
}

static void learn_distance(double round_trip)
{
    nearest = nearest > 0 ? dla_smaller(nearest, round_trip) : round_trip;
}

/* Threads can take twice as long while their cores share no cache. Even then some round trips take only half of the
 * usual time, which on Zen 5 is less than NEAR. So middling ones end that state only when many agree. */
int dla_is_far(double round_trip)
{
    static int wanted; /* So many more of them. */
    learn_distance(round_trip);
    if (round_trip <= FAR * nearest)
        wanted = 0;
    else if (round_trip > NEAR)
        wanted = AGREEING_TRIPS;
    else if (wanted > 0)
        wanted--;
    return wanted > 0;
}

void dla_explore_distance(int64_t workers)
{
    static int64_t explored;
    if (workers == explored)
        return;
    explored = workers, nearest = 0;
    for (int rests = 0, agreeing = 0; rests < EXPLORING_RESTS && agreeing < AGREEING_TRIPS;) {
        const double round_trip = dla_survey_lanes(0).round_trip;
        if (round_trip > 0)
            learn_distance(round_trip);
        if (round_trip <= NEAR) {
            agreeing++;
        } else {
            agreeing = 0, rests++;
            dla_rest_lanes();
        }
    }
    dla_release_lanes();
}
