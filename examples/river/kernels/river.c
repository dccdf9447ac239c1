/* The reach as a kernel. Its variables are read and written through pointers. */
#include <math.h>
#include <stdio.h>
#include <string.h>

#include "bmi.h"
#include "reach.h"

typedef struct {
    const char *name;
    double *values;
    int length; /* 0 for a scalar */
} Variable;

/* The last three exist only on the partition that has the weir. */
enum { ALL_VARIABLES = 8, VARIABLES_WITHOUT_WEIR = 5 };

/* The runner writes this before initialize, if the job has several ranks. */
static int communicator = PARTITION_ALONE;

/* The interface has no handle, so a kernel's state is global. initialize resets all of it. */
static struct {
    Reach reach;
    Variable variables[ALL_VARIABLES];
    int variable_count;
    FILE *table; /* where the weir is */
    double initial_volume, lowest_level, highest_level, peak_outflow;
} river;

static const Variable *find(const char *name) {
    for (int i = 0; i < river.variable_count; i++)
        if (strcmp(river.variables[i].name, name) == 0) return &river.variables[i];
    return NULL;
}

static bool record(void) {
    if (!river.table) return true;
    const Reach *reach = &river.reach;
    const double level = reach->level[reach->cells - 1], outflow = reach->discharge[reach->cells];
    river.lowest_level = fmin(river.lowest_level, level);
    river.highest_level = fmax(river.highest_level, level);
    river.peak_outflow = fmax(river.peak_outflow, outflow);
    if (fprintf(river.table, "%.17g,%.17g,%.17g,%.17g,%.17g\n", reach->time, reach->inflow,
                outflow, level, reach->crest_level) < 0) {
        perror("levels.csv");
        return false;
    }
    return true;
}

int initialize(const char *input_file) {
    memset(&river, 0, sizeof river);
    Reach *reach = &river.reach;
    if (!reach_open(reach, input_file, communicator)) return 1;
    river.initial_volume = reach_volume(reach);
    if (reach_has_weir(reach)) {
        river.table = fopen("levels.csv", "w");
        if (!river.table) {
            perror("levels.csv");
            reach_close(reach); /* finalize is not called after a failed initialize */
            return 1;
        }
        fputs("time,inflow,outflow,upstream_level,crest_level\n", river.table);
    }

    const Variable variables[ALL_VARIABLES] = {
        {"water_level", reach->level, reach->cells},
        {"discharge", reach->discharge, reach->cells + 1},
        {"tributary", &reach->tributary, 0},
        {"lateral_inflow", reach->lateral, reach->cells},
        {"inflow_volume", &reach->inflow_volume, 0},
        {"weir/upstream_level", &reach->level[reach->cells - 1], 0},
        {"weir/crest_level", &reach->crest_level, 0},
        {"outflow_volume", &reach->outflow_volume, 0},
    };
    memcpy(river.variables, variables, sizeof variables);
    river.variable_count = reach_has_weir(reach) ? ALL_VARIABLES : VARIABLES_WITHOUT_WEIR;
    river.lowest_level = river.highest_level = reach->input.initial_level;
    return 0;
}

int update(double dt) {
    Reach *reach = &river.reach;
    const double step = reach->input.time_step;
    const double until = fmin(reach->time + (dt < 0 ? step : dt), reach->input.end_time);
    while (reach->time < until)
        if (!reach_advance(reach, fmin(reach->time + step, until)) || !record()) return 1;
    return 0;
}

static bool conclude(double stored, double lateral) {
    const Reach *reach = &river.reach;
    const double entered = reach->inflow_volume + lateral;
    printf("river: %.1f h, peak discharge %.1f m3/s, level at the weir %.3f to %.3f m\n",
           reach->time / 3600, river.peak_outflow, river.lowest_level, river.highest_level);
    printf("river: %.0f m3 in, %.0f m3 out, balance error %.1e m3\n", entered,
           reach->outflow_volume, entered - reach->outflow_volume - stored);
    fflush(stdout);
    const bool is_written = fclose(river.table) == 0;
    if (!is_written) perror("levels.csv");
    return is_written;
}

int finalize(void) {
    const double stored = reach_volume(&river.reach) - river.initial_volume;
    const double lateral = partition_sum(&river.reach.partition, river.reach.lateral_volume);
    const bool is_written = !river.table || conclude(stored, lateral);
    reach_close(&river.reach);
    river.variable_count = 0;
    communicator = PARTITION_ALONE;
    return is_written ? 0 : 1;
}

void get_start_time(double *seconds) { *seconds = 0; }
void get_end_time(double *seconds) { *seconds = river.reach.input.end_time; }
void get_current_time(double *seconds) { *seconds = river.reach.time; }
void get_time_step(double *seconds) { *seconds = river.reach.input.time_step; }

void get_var(const char *name, void **values) {
    const Variable *variable = find(name);
    if (variable) *values = variable->values;
    if (strcmp(name, "communicator") == 0) *values = &communicator;
}

void get_var_count(int *count) { *count = river.variable_count; }

void get_var_name(int index, char *name) {
    if (index >= 0 && index < river.variable_count)
        snprintf(name, BMI_MAX_STRING, "%s", river.variables[index].name);
}

void get_var_type(const char *name, char *type) { strcpy(type, find(name) ? "double" : ""); }

void get_var_rank(const char *name, int *rank) {
    const Variable *variable = find(name);
    *rank = variable && variable->length > 0;
}

void get_var_shape(const char *name, int shape[BMI_MAX_DIMS]) {
    const Variable *variable = find(name);
    memset(shape, 0, BMI_MAX_DIMS * sizeof *shape);
    if (variable) shape[0] = variable->length;
}
