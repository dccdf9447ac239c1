/* The reservoirs of tank.c with the exports of MODFLOW 6 or, under RIBASIM, with those of Ribasim.
 * With OVERSHOOTS, update_until ends late. modflow.c and sfincs.c have more of the real kernels' habits. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

static double now, step, k = 1, rain[6], runoff[6], subgrid_level[6];
static const char *const NAMES[] = {"rain", "runoff", "k"};

int get_value_ptr(const char *name, void **values) {
    static int hours = 3;
    void *const all[] = {rain, runoff, &k};
    *values = strcmp(name, "TDIS/ITMUNI") == 0 ? (void *)&hours : strcmp(name, "basin.subgrid_level") == 0 ? subgrid_level : NULL;
    for (int i = 0; i < 3; i++)
        if (strcmp(name, NAMES[i]) == 0) *values = all[i];
    return !*values;
}

static void advance(double hours) {
    for (int i = 0; i < 6; i++) runoff[i] += (rain[i] - runoff[i]) * -expm1(-k * hours);
}

int get_var_type(const char *name, char *type) { return strcpy(type, "DOUBLE (2,3)"), get_value_ptr(name, &(void *){0}); }
int get_var_rank(const char *name, int *rank) { return *rank = strcmp(name, "k") ? 2 : 0, 0; }
int get_var_shape(const char *name, int *shape) { return (void)name, shape[0] = 2, shape[1] = 3, 0; }
int get_current_time(double *time) { return *time = now, 0; }
int get_time_step(double *time) { return *time = step, 0; }
int get_last_bmi_error(char *text) { return strcpy(text, "no convergence"), 0; }
int finalize(void) { return 0; }

#ifdef RIBASIM
static int has_julia;
void init_julia(int count, char **arguments) { has_julia += count == 0 && arguments; }
int initialize(void) { return has_julia != 1; }
int update(void) { return step = 2700, advance(step / 3600), now += step, 0; }
int update_subgrid_level(void) { return memcpy(subgrid_level, runoff, sizeof runoff), 0; }
int get_end_time(double *time) { return *time = 5 * 3600, 0; }
int update_until(double time) {
    if (getenv("OVERSHOOTS")) step = 7, time = step * ceil(time / step);
    return advance((time - now) / 3600), now = time, 0;
}
#else
int BMI_LENVARADDRESS = 12;
int initialize(void) { return 0; }
int update(void) { return 0; } /* as MODFLOW's, it hides a failure */
int get_end_time(double *time) { return *time = 5, 0; }
int get_input_item_count(int *count) { return *count = 3, 0; }
int get_output_item_count(int *count) { return *count = 3, 0; }

int get_input_var_names(char *flat) {
    for (int i = 0; i < 3; i++) strcpy(flat + i * BMI_LENVARADDRESS, NAMES[i]);
    return 0;
}

int get_output_var_names(char *flat) { return get_input_var_names(flat); }

/* Reloads the stresses, and picks its own step. */
int prepare_time_step(double *ignored) {
    for (int i = 0; i < 6; i++) rain[i] = 999;
    return (void)ignored, step = 0.5, 0;
}

int do_time_step(void) { return advance(step), now += step, 0; }
int finalize_time_step(void) { return getenv("DIVERGES") != NULL; }
#endif
