/* A rainfall-runoff model with BMI 2.0: rain on a linear reservoir, in hours and mm/h.
 * It has only the functions that a run needs. */
#include <float.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "bmi2.h"

static const double STEP = 0.25;

typedef struct {
    double now, rain, runoff;
    double residence_hours; /* set with <parameter> */
} Catchment;

static double *find(Bmi *self, const char *name) {
    Catchment *c = self->data;
#define VARIABLE(field) if (strcmp(name, #field) == 0) return &c->field
    VARIABLE(runoff);
    VARIABLE(rain);
    VARIABLE(residence_hours);
    return NULL;
}

static int initialize(Bmi *self, const char *file) { return (void)file, self->data == NULL; }
static int finalize(Bmi *self) { return free(self->data), 0; }

static int update(Bmi *self) {
    Catchment *c = self->data;
    c->runoff += (c->rain - c->runoff) * -expm1(-STEP / c->residence_hours);
    c->now += STEP;
    return !(c->residence_hours > 0);
}

static int one(Bmi *self, int *count) { return (void)self, *count = 1, 0; }
static int input_names(Bmi *self, char **names) { return (void)self, strcpy(names[0], "rain"), 0; }
static int output_names(Bmi *self, char **names) { return (void)self, strcpy(names[0], "runoff"), 0; }
static int type(Bmi *self, const char *name, char *text) { return strcpy(text, "double"), !find(self, name); }
static int units(Bmi *self, const char *name, char *text) { return strcpy(text, strcmp(name, "runoff") && strcmp(name, "rain") ? "h" : "mm/h"), !find(self, name); }
static int size(Bmi *self, const char *name, int *bytes) { return *bytes = sizeof(double), !find(self, name); }
static int current_time(Bmi *self, double *hours) { return *hours = ((Catchment *)self->data)->now, 0; }
static int no_end(Bmi *self, double *hours) { return (void)self, *hours = FLT_MAX, 0; }
static int time_step(Bmi *self, double *hours) { return (void)self, *hours = STEP, 0; }
static int time_units(Bmi *self, char *text) { return (void)self, strcpy(text, "h"), 0; }

static int get_value(Bmi *self, const char *name, void *value) {
    return !find(self, name) || !memcpy(value, find(self, name), sizeof(double));
}

static int set_value(Bmi *self, const char *name, void *value) {
    return !find(self, name) || !memcpy(find(self, name), value, sizeof(double));
}

Bmi *register_bmi(Bmi *model) {
    *model = (Bmi){
        .data = calloc(1, sizeof(Catchment)),
        .initialize = initialize, .update = update, .finalize = finalize,
        .get_input_item_count = one, .get_input_var_names = input_names,
        .get_output_item_count = one, .get_output_var_names = output_names,
        .get_var_type = type, .get_var_units = units, .get_var_itemsize = size, .get_var_nbytes = size,
        .get_current_time = current_time, .get_end_time = no_end, .get_time_step = time_step, .get_time_units = time_units,
        .get_value = get_value, .set_value = set_value,
    };
    return model;
}
