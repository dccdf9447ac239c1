/* The idle kernel, with an update that computes for BUSY_SECONDS. Every rank of it says how much
 * processor time its process used from its first update to finalize, and in how long. */
#include <time.h>

#define update idle_update
#define finalize idle_finalize
#include "overhead/idle.c"
#undef update
#undef finalize

static double began_wall, began_processor;

static double seconds(clockid_t clock) {
    struct timespec time;
    clock_gettime(clock, &time);
    return time.tv_sec + 1e-9 * time.tv_nsec;
}

int update(double dt) {
    const double start = seconds(CLOCK_MONOTONIC);
    if (began_wall == 0) began_wall = start, began_processor = seconds(CLOCK_PROCESS_CPUTIME_ID);
    while (seconds(CLOCK_MONOTONIC) - start < BUSY_SECONDS) continue;
    return idle_update(dt);
}

int finalize(void) {
    printf("busy %g wall %.6f processor %.6f\n", (double)BUSY_SECONDS, seconds(CLOCK_MONOTONIC) - began_wall,
           seconds(CLOCK_PROCESS_CPUTIME_ID) - began_processor);
    return idle_finalize();
}
