/* SFINCS as a runner sees it: water that stays where it falls. cells.txt has the centre of each active cell.
 * Its steps grow from 1e-6 s to about 10 s, and ignore the time that it is asked to stop at. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

int BMI_LENVARADDRESS = 64;
enum { MOST_CELLS = 256 };
static const double START = 3600, END = 4200;

static double now, zs[MOST_CELLS];
static float step = 1e-6f, qext[MOST_CELLS], zb[MOST_CELLS], z_xz[MOST_CELLS], z_yz[MOST_CELLS];
static int cells, steps;

int initialize(void) {
    FILE *file = fopen("cells.txt", "r");
    while (file && fscanf(file, "%f %f", &z_xz[cells], &z_yz[cells]) == 2) cells++;
    now = START;
    return !file || fclose(file);
}

static void take_step(void) {
    step = steps++ ? (float)(9.7 + 2 * sin(steps)) : step;
    now += step;
    for (int cell = 0; cell < cells; cell++) zs[cell] += (double)qext[cell] * step;
    if (getenv("UNSTABLE") && steps == 5) now = END + 1;
}

int update(void) {
    if (now < END) take_step();
    return 0;
}

int update_until(double time) {
    while (now < time) take_step();
    return 0;
}

int finalize(void) {
    printf("@levels");
    for (int cell = 0; cell < cells; cell++) printf(" %.17g", zs[cell]);
    return puts("") < 0;
}

int update_zbuv(void) { return puts("@update_zbuv") < 0; }

int get_value_ptr(const char *name, void **values) {
    const char *const names[] = {"zs", "qext", "zb", "z_xz", "z_yz"};
    void *const all[] = {zs, qext, zb, z_xz, z_yz};
    *values = NULL;
    for (int i = 0; i < 5; i++)
        if (strcmp(name, names[i]) == 0) *values = all[i];
    return *values ? 0 : -1;
}

int get_var_type(const char *name, char *type) { return strcpy(type, strcmp(name, "zs") ? "float" : "double"), get_value_ptr(name, &(void *){0}); }
int get_var_rank(const char *name, int *rank) { return (void)name, *rank = 1, 0; }
int get_var_shape(const char *name, int *shape) { return (void)name, *shape = cells, 0; }
int get_start_time(double *time) { return *time = START, 0; }
int get_end_time(double *time) { return *time = END, 0; }
int get_current_time(double *time) { return *time = now, 0; }
int get_time_step(double *time) { return *time = step, 0; }
