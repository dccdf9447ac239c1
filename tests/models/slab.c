// A kernel with Deltares' BMI whose input file is the size of its array "x". Any other name is a scalar.
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static double now, scalar, *array;
static int count;

int initialize(const char *size) {
    count = atoi(size);
    array = calloc(count, sizeof *array);
    if (array) puts("@started");
    fflush(stdout);
    return !array;
}

int update(double step) {
    now += step;
    return 0;
}

int finalize(void) {
    puts("@finalized");
    fflush(stdout);
    free(array);
    return 0;
}

void get_start_time(double *time) { *time = 0; }
void get_end_time(double *time) { *time = 2; }
void get_current_time(double *time) { *time = now; }
void get_time_step(double *time) { *time = 1; }
void get_var(const char *name, void **pointer) { *pointer = strcmp(name, "x") ? &scalar : array; }
void get_var_rank(const char *name, int *rank) { *rank = !strcmp(name, "x"); }
void get_var_shape(const char *name, int *shape) { *shape = strcmp(name, "x") ? 0 : count; }

void get_var_type(const char *name, char *type) {
    (void)name;
    strcpy(type, "double");
}
