/* A kernel with a variable of each type. An update of 13 s fails. */
#include <stdbool.h>
#include <string.h>

static double now, level = 1.5;
static float depths[3] = {0.25f, 0.5f, 0.75f};
static int grid[2][3] = {{1, 2, 3}, {4, 5, 6}};
static bool wet[2] = {true, false};
static char label[8] = "Rhine";

static const struct Variable {
    const char *name, *type;
    void *values;
    int rank, shape[6];
} variables[] = {
    {"level", "double", &level, 0, {0}}, {"depths", "float", depths, 1, {3}}, {"grid", "int", grid, 2, {2, 3}},
    {"wet", "bool", wet, 1, {2}},        {"label", "char", label, 1, {8}},    {NULL, "", NULL, 0, {0}},
};

static const struct Variable *find(const char *name) {
    const struct Variable *variable = variables;
    while (variable->name && strcmp(variable->name, name) != 0) variable++;
    return variable;
}

int initialize(const char *file) { return (void)file, now = 10, 0; }
int update(double dt) { return now += dt, dt == 13; }
int finalize(void) { return 0; }
void get_start_time(double *seconds) { *seconds = 10; }
void get_end_time(double *seconds) { *seconds = 1000; }
void get_current_time(double *seconds) { *seconds = now; }
void get_time_step(double *seconds) { *seconds = 5; }
void get_var(const char *name, void **values) { *values = find(name)->values; }
void get_var_count(int *count) { *count = 5; }
void get_var_name(int index, char *name) { strcpy(name, variables[index].name); }
void get_var_type(const char *name, char *type) { strcpy(type, find(name)->type); }
void get_var_rank(const char *name, int *rank) { *rank = find(name)->rank; }
void get_var_shape(const char *name, int *shape) { memcpy(shape, find(name)->shape, sizeof variables->shape); }
