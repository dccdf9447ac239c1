// A kernel with Deltares' BMI that prints the floating-point traps and rounding that it runs with.
// With the input "sets" it sets its own, as a Fortran kernel built with -ffpe-trap may.
#define _GNU_SOURCE
#include <fenv.h>
#include <stdio.h>
#include <string.h>

static double now, x;

static int tell(const char *call) {
    printf("@%s %s %s\n", call, fegetexcept() ? "trapping" : "quiet", fegetround() == FE_UPWARD ? "up" : "nearest");
    return fflush(stdout);
}

int initialize(const char *input) {
    tell("initialize");
    if (strcmp(input, "sets") == 0) {
        feenableexcept(FE_INVALID | FE_DIVBYZERO | FE_OVERFLOW);
        fesetround(FE_UPWARD);
    }
    return 0;
}

int update(double interval) {
    now += interval;
    printf("@got %a\n", x);
    return tell("update");
}

int finalize(void) { return tell("finalize"); }
void get_start_time(double *time) { *time = 0; }
void get_end_time(double *time) { *time = 2; }
void get_current_time(double *time) { *time = now; }
void get_time_step(double *time) { *time = 1; }
void get_var(const char *name, void **value) { *value = strcmp(name, "x") == 0 ? &x : NULL; }
