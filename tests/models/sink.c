/* A kernel with Deltares' BMI that prints the period of each update, and the value of x that it runs with. */
#include <stdio.h>
#include <string.h>

static double now, x;

int initialize(const char *file) { return (void)file, 0; }
int finalize(void) { return 0; }

int update(double dt) {
    printf("@ran %.17g %.17g %.17g\n", now, now + dt, x);
    now += dt;
    return fflush(stdout);
}

void get_start_time(double *time) { *time = 0; }
void get_end_time(double *time) { *time = 1e9; }
void get_current_time(double *time) { *time = now; }
void get_time_step(double *time) { *time = 0; }
void get_var(const char *name, void **pointer) { *pointer = strcmp(name, "x") == 0 ? &x : NULL; }
