/* Linear reservoirs, dS/dt = rain - k S, which have an exact solution. Hours and millimetres.
 *
 * The input file's name lists habits of real models to imitate, a grid type, or cells=N. */
#include <float.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "../../examples/catchment/bmi2.h"

typedef struct {
    char habits[256];
    int cells;
    double now, k, *rain, *runoff, *storage;
    long counter;
    float single;
    int whole, communicator;
} Tank;

#ifdef FIRST_RELEASE /* each function takes the data, which the caller makes */
#define TANK ((Tank *)self)
#else
#define TANK ((Tank *)self->data)
#endif
#define HAS(habit) strstr(TANK->habits, habit)
#define MEMBER(name, ...) static int name(__attribute__((unused)) Bmi *self, ##__VA_ARGS__)

typedef struct {
    const char *name, *type, *units;
    void *values;
    int width, count;
} Variable;

static Variable find(Bmi *self, const char *name) {
    Tank *t = TANK;
    const Variable all[] = {
        {"rain", "double", "mm h-1", t->rain, 8, t->cells},   {"runoff", "double", "mm/h", t->runoff, 8, t->cells},
        {"storage", "double", "mm", t->storage, 8, t->cells}, {"k", "double", "h-1", &t->k, 8, 1},
        {"counter", "long", "1", &t->counter, 8, 1},          {"single", "float", "degC", &t->single, 4, 1},
        {"whole", "int", "-", &t->whole, 4, 1},               {"communicator", "int", "", &t->communicator, 4, 1},
    };
    for (size_t i = 0; i < sizeof all / sizeof *all; i++)
        if (strcmp(all[i].name, name) == 0) return all[i];
    return (Variable){"", "", "", NULL, 0, 0};
}

static void step(Tank *t, double hours) {
    for (int i = 0; i < t->cells && t->cells < 1000; i++) {
        t->storage[i] += (t->rain[i] / t->k - t->storage[i]) * -expm1(-t->k * hours);
        t->runoff[i] = t->k * t->storage[i];
    }
    t->now += hours;
    if (strstr(t->habits, "nan")) t->runoff[1] = t->now == 2 ? NAN : t->runoff[1];
    if (strstr(t->habits, "shrinks")) t->cells = 2;
}

MEMBER(initialize, const char *file) {
    Tank *t = TANK;
    snprintf(t->habits, sizeof t->habits, "%s", file);
    t->cells = HAS("cells=") ? atoi(HAS("cells=") + 6) : 6;
    t->k = 1, t->now = HAS("late") ? 100 : 0;
    t->rain = calloc(3 * (size_t)t->cells, sizeof(double));
    t->runoff = t->rain + t->cells, t->storage = t->runoff + t->cells;
    if (t->cells >= 1000)
        for (int i = 0; i < t->cells; i++) t->rain[i] = -1, t->runoff[i] = i;
    return 0;
}

MEMBER(update) {
    if (HAS("exits")) exit(0);
    step(TANK, HAS("no_step") ? -DBL_MAX : 1);
    return 0;
}

MEMBER(update_until, double time) {
    const double hours = time - TANK->now;
    step(TANK, HAS("doubles") ? hours + 1 : HAS("rounds_up") ? ceil(hours) : HAS("drops") ? floor(hours) : hours);
    return 0;
}

MEMBER(finalize) {
    Tank *t = TANK;
    printf("@tank now=%.17g counter=%ld single=%.9g whole=%d communicator=%d rain=", t->now, t->counter, t->single, t->whole, t->communicator != -1);
    for (int i = t->cells > 6 ? t->cells - 2 : 0; i < t->cells; i++) printf("%.17g,", t->rain[i]);
    printf("\n");
    fflush(stdout);
    free(t->rain), free(t);
    return 0;
}

/* Models pad every text to the limit. */
static int pad(char *into, const char *text) { return memset(into, 0, 2048), strcpy(into, text), 0; }

MEMBER(get_input_item_count, int *count) { return *count = 1, 0; }
MEMBER(get_output_item_count, int *count) { return *count = 3, 0; }
MEMBER(get_input_var_names, char **names) { return pad(names[0], "rain"); }
MEMBER(get_output_var_names, char **names) { return pad(names[0], "runoff") | pad(names[1], "storage") | pad(names[2], HAS("echo") ? "rain" : "counter"); }
MEMBER(get_var_type, const char *name, char *type) { return pad(type, find(self, name).type); }
MEMBER(get_var_units, const char *name, char *units) { return pad(units, find(self, name).units); }
MEMBER(get_var_itemsize, const char *name, int *bytes) { return !(*bytes = find(self, name).width); }
MEMBER(get_var_nbytes, const char *name, int *bytes) { return *bytes = find(self, name).width * find(self, name).count, 0; }
MEMBER(get_var_grid, const char *name, int *grid) { return *grid = find(self, name).count == 1, 0; }
MEMBER(get_current_time, double *time) { return *time = TANK->now, 0; }
MEMBER(get_end_time, double *time) { return *time = HAS("open") ? FLT_MAX : HAS("unset") ? 0 : HAS("late") ? 105 : 5, 0; }
MEMBER(get_time_step, double *hours) { return *hours = HAS("no_step") ? -DBL_MAX : !HAS("unset"), 0; }
MEMBER(get_time_units, char *units) { return pad(units, HAS("unitless") ? "" : "h"); }
MEMBER(get_value_ptr, const char *name, void **values) { return HAS("no_pointer") || !(*values = find(self, name).values); }

MEMBER(get_value, const char *name, void *values) {
    const Variable v = find(self, name);
    return !v.values || !memcpy(values, v.values, (size_t)v.width * (HAS("first_only") ? 1 : v.count));
}

MEMBER(set_value, const char *name, void *values) {
    const Variable v = find(self, name);
    return !v.values || !memcpy(v.values, values, (size_t)v.width * v.count);
}

/* Two rows of three nodes, as any type of grid. */
#define GIVE(values, ...) ({ const __typeof__(*values) all[] = {__VA_ARGS__}; memcpy(values, all, sizeof all), 0; })
#define GRID_MEMBER(name, type) MEMBER(name, __attribute__((unused)) int grid, type *out)
GRID_MEMBER(get_grid_type, char) { return pad(out, grid ? "scalar" : HAS("grid=") ? HAS("grid=") + 5 : "uniform_rectilinear"); }
GRID_MEMBER(get_grid_rank, int) { return *out = grid ? 1 : 2, 0; }
GRID_MEMBER(get_grid_size, int) { return *out = grid ? 1 : 6, 0; }
GRID_MEMBER(get_grid_shape, int) { return grid || GIVE(out, 2, 3); }
GRID_MEMBER(get_grid_spacing, double) { return GIVE(out, 20, 10); }
GRID_MEMBER(get_grid_origin, double) { return GIVE(out, 0, 5); }
GRID_MEMBER(get_grid_x, double) { return HAS("=rectilinear") ? GIVE(out, 5, 15, 25) : GIVE(out, 5, 15, 25, 5, 15, 25); }
GRID_MEMBER(get_grid_y, double) { return HAS("=rectilinear") ? GIVE(out, 0, 20) : GIVE(out, 0, 0, 0, 20, 20, 20); }
GRID_MEMBER(get_grid_edge_count, int) { return *out = 7, 0; }
GRID_MEMBER(get_grid_face_count, int) { return *out = 2, 0; }
GRID_MEMBER(get_grid_edge_nodes, int) { return GIVE(out, 0, 1, 1, 2, 3, 4, 4, 5, 0, 3, 1, 4, 2, 5); }
GRID_MEMBER(get_grid_face_edges, int) { return GIVE(out, 0, 5, 2, 4, 1, 6, 3, 5); }
GRID_MEMBER(get_grid_face_nodes, int) { return GIVE(out, 0, 1, 4, 3, 1, 2, HAS("one_based") ? 6 : 5, 4); }
GRID_MEMBER(get_grid_nodes_per_face, int) { return GIVE(out, 4, 4); }

Tank *new_bmi_tank(void) {
    Tank *t = calloc(1, sizeof *t);
    t->communicator = -1;
    return t;
}

/* Members that are not set here stay NULL. */
Bmi *register_bmi_tank(Bmi *model) {
#ifndef FIRST_RELEASE
    model->data = new_bmi_tank();
#endif
#define SET(name) model->name = name
    SET(initialize), SET(update), SET(update_until), SET(finalize), SET(get_input_item_count), SET(get_output_item_count);
    SET(get_input_var_names), SET(get_output_var_names), SET(get_var_type), SET(get_var_units), SET(get_var_itemsize);
    SET(get_var_nbytes), SET(get_var_grid), SET(get_current_time), SET(get_end_time), SET(get_time_step), SET(get_time_units);
    SET(get_value), SET(get_value_ptr), SET(set_value), SET(get_grid_type), SET(get_grid_rank), SET(get_grid_size);
    SET(get_grid_shape), SET(get_grid_spacing), SET(get_grid_origin), SET(get_grid_x), SET(get_grid_y), SET(get_grid_edge_count);
    SET(get_grid_face_count), SET(get_grid_edge_nodes), SET(get_grid_face_edges), SET(get_grid_face_nodes), SET(get_grid_nodes_per_face);
    model->get_grid_node_count = get_grid_size;
    return model;
}
