/* A BMI 2.0 model that does almost nothing: one link of the benchmark `chain`.
 * Its inputs are i0, i1, ..., and its outputs o0, o1, ... The name of its input file is "ITEMS STEPS".
 * Each step writes the time to o0 and adds i0 to a checksum, which shows that the values arrived. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "../../examples/catchment/bmi2.h"

typedef struct {
    int items;
    double now, end, checksum;
    double values[]; /* i0, o0, i1, o1, ... */
} Link;
#define LINK ((Link *)self->data)

static double *find(Bmi *self, const char *name) {
    int is_output = *name++ == 'o', index = 0;
    while (*name) index = index * 10 + (*name++ - '0');
    return &LINK->values[2 * index + is_output];
}

static int initialize(Bmi *self, const char *file) {
    int items;
    double end;
    if (sscanf(file, "%d %lf", &items, &end) != 2) return 1;
    self->data = calloc(1, sizeof(Link) + 2 * (size_t)items * sizeof(double));
    if (!self->data) return 1;
    LINK->items = items;
    LINK->end = end;
    return 0;
}

static int update(Bmi *self) {
#ifdef WORK /* so many divisions, for a model that computes */
    double level = LINK->now;
    for (int i = 0; i < WORK; i++) level = 1 / (1 + level);
    LINK->values[3] = level;
#endif
    LINK->values[1] = ++LINK->now;
    LINK->checksum += LINK->values[0];
    return 0;
}

static int finalize(Bmi *self) {
    printf("checksum %.0f\n", LINK->checksum);
    free(LINK);
    return fflush(stdout);
}

static int list(Bmi *self, char **names, char prefix) {
    for (int i = 0; i < LINK->items; i++) sprintf(names[i], "%c%d", prefix, i);
    return 0;
}

static int count(Bmi *self, int *items) { return *items = LINK->items, 0; }
static int inputs(Bmi *self, char **names) { return list(self, names, 'i'); }
static int outputs(Bmi *self, char **names) { return list(self, names, 'o'); }
static int type(Bmi *self, const char *name, char *text) { return (void)self, (void)name, strcpy(text, "double"), 0; }
static int units(Bmi *self, const char *name, char *text) { return (void)self, (void)name, strcpy(text, "m"), 0; }
static int size(Bmi *self, const char *name, int *bytes) { return (void)self, (void)name, *bytes = sizeof(double), 0; }
static int now(Bmi *self, double *time) { return *time = LINK->now, 0; }
static int start(Bmi *self, double *time) { return (void)self, *time = 0, 0; }
static int end(Bmi *self, double *time) { return *time = LINK->end, 0; }
static int step(Bmi *self, double *time) { return (void)self, *time = 1, 0; }
static int time_units(Bmi *self, char *text) { return (void)self, strcpy(text, "s"), 0; }
static int get(Bmi *self, const char *name, void *value) { return *(double *)value = *find(self, name), 0; }
static int set(Bmi *self, const char *name, void *value) { return *find(self, name) = *(double *)value, 0; }

Bmi *register_bmi(Bmi *model) {
    *model = (Bmi){
        .initialize = initialize, .update = update, .finalize = finalize,
        .get_input_item_count = count, .get_input_var_names = inputs,
        .get_output_item_count = count, .get_output_var_names = outputs,
        .get_var_type = type, .get_var_units = units, .get_var_itemsize = size, .get_var_nbytes = size,
        .get_current_time = now, .get_start_time = start, .get_end_time = end,
        .get_time_units = time_units, .get_time_step = step,
        .get_value = get, .set_value = set,
    };
    return model;
}
