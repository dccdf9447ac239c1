/* Finite volumes on a staggered grid, for the shallow-water equations without advection.
 * What leaves one cell enters the next, so water is conserved to rounding. */
#include "reach.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static const double GRAVITY = 9.81, PI = 3.14159265358979323846;
static const double COURANT = 0.5;
static const double WEIR_COEFFICIENT = 1.7; /* broad crest, free flow */
static const double DRY_DEPTH = 0.01;
enum { MOST_CELLS = 10000000 };

static bool read_input(ReachInput *in, const char *path) {
#define KEY(name) {#name, &in->name, false}
    struct {
        const char *name;
        double *value;
        bool is_read;
    } keys[] = {KEY(cells),       KEY(length),        KEY(width),          KEY(bed_slope),
                KEY(manning),     KEY(initial_level), KEY(crest_level),    KEY(base_inflow),
                KEY(peak_inflow), KEY(flood_start),   KEY(flood_duration), KEY(time_step),
                KEY(end_time)};
#undef KEY
    const size_t count = sizeof keys / sizeof *keys;
    FILE *file = fopen(path, "r");
    if (!file) {
        perror(path);
        return false;
    }
    char line[1024], name[64], rest;
    bool ok = true;
    for (int number = 1; ok && fgets(line, sizeof line, file); number++) {
        line[strcspn(line, "#\r\n")] = '\0';
        double value;
        const int fields = sscanf(line, "%63s %lf %c", name, &value, &rest);
        if (fields < 1) continue;
        size_t key = 0;
        while (key < count && strcmp(keys[key].name, name) != 0) key++;
        ok = fields == 2 && key < count && isfinite(value);
        if (ok) {
            *keys[key].value = value;
            keys[key].is_read = true;
        } else {
            fprintf(stderr, "%s:%d: \"%s\" is not a known key and a number\n", path, number, line);
        }
    }
    fclose(file);
    for (size_t key = 0; ok && key < count; key++) {
        ok = keys[key].is_read;
        if (!ok) fprintf(stderr, "%s: add a line for %s\n", path, keys[key].name);
    }
    return ok;
}

static int all_cells(const Reach *reach) { return (int)reach->input.cells; }

static double cell_length(const Reach *reach) { return reach->input.length / all_cells(reach); }

static double bed_level(const Reach *reach, int cell) {
    const double cells_to_weir = all_cells(reach) - (reach->partition.first_cell + cell) - 0.5;
    return reach->input.bed_slope * (cells_to_weir * cell_length(reach));
}

static double depth(const Reach *reach, int cell) {
    return reach->level[cell] - bed_level(reach, cell);
}

bool reach_has_weir(const Reach *reach) {
    return reach->partition.first_cell + reach->cells == all_cells(reach);
}

static double inflow(const ReachInput *in, double time) {
    const double phase = (time - in->flood_start) / in->flood_duration;
    const double rise = phase > 0 && phase < 1 ? 0.5 - 0.5 * cos(2 * PI * phase) : 0;
    return in->base_inflow + rise * (in->peak_inflow - in->base_inflow);
}

/* The slope of the surface at which friction balances gravity, per unit of discharge squared. */
static double resistance(const ReachInput *in, double water_depth) {
    const double area = in->width * water_depth, radius = area / (in->width + 2 * water_depth);
    return in->manning * in->manning / (area * area * pow(radius, 4.0 / 3.0));
}

bool reach_open(Reach *reach, const char *input_file, int communicator) {
    *reach = (Reach){0};
    const ReachInput *in = &reach->input;
    if (!read_input(&reach->input, input_file)) return false;
    if (!(in->cells >= 2 && in->cells <= MOST_CELLS && in->length > 0 && in->width > 0 &&
          in->flood_duration > 0 && in->time_step > 0)) {
        fprintf(stderr, "%s: give 2 to %d cells, and sizes and durations above 0\n", input_file,
                MOST_CELLS);
        return false;
    }
    reach->partition = partition_of(communicator, all_cells(reach));
    if (reach->partition.ranks > all_cells(reach)) {
        fprintf(stderr, "%s: give at least one cell for each rank\n", input_file);
        return false;
    }
    reach->cells = reach->partition.cells;
    reach->crest_level = in->crest_level;
    double *with_halo = calloc(reach->cells + 2, sizeof(double));
    reach->level = with_halo ? with_halo + 1 : NULL;
    reach->discharge = calloc(reach->cells + 1, sizeof(double));
    reach->lateral = calloc(reach->cells, sizeof(double));
    if (!reach->level || !reach->discharge || !reach->lateral) {
        perror("river");
        reach_close(reach);
        return false;
    }
    /* Start from the backwater curve of the base flow. */
    for (int face = 0; face <= reach->cells; face++) reach->discharge[face] = in->base_inflow;
    double level = in->initial_level;
    for (int cell = all_cells(reach) - reach->partition.first_cell - 1; cell >= 0; cell--) {
        if (cell < reach->cells) reach->level[cell] = level;
        const double slope = resistance(in, level - bed_level(reach, cell)) * pow(in->base_inflow, 2);
        level += slope * cell_length(reach);
    }
    return true;
}

static void take_step(Reach *reach, double dt) {
    const ReachInput *in = &reach->input;
    const int cells = reach->cells;
    const bool has_inflow = reach->partition.first_cell == 0, has_weir = reach_has_weir(reach);
    const double dx = cell_length(reach);
    double *level = reach->level, *discharge = reach->discharge;

    /* Both partitions compute the face between them, from the same numbers. */
    partition_fill_halo(&reach->partition, level);
    for (int face = has_inflow; face <= cells - has_weir; face++) {
        const double face_depth = 0.5 * (depth(reach, face - 1) + depth(reach, face));
        const double weight = dt * GRAVITY * in->width * face_depth;
        const double slope = (level[face - 1] - level[face]) / dx;
        /* Implicit friction keeps the step stable in shallow water. */
        const double friction = resistance(in, face_depth) * fabs(discharge[face]);
        discharge[face] = (discharge[face] + weight * slope) / (1 + weight * friction);
    }
    reach->inflow = inflow(in, reach->time + 0.5 * dt) + reach->tributary;
    reach->inflow_volume += dt * reach->inflow;
    if (has_inflow) discharge[0] = reach->inflow;
    if (has_weir) {
        const double head = fmax(level[cells - 1] - reach->crest_level, 0);
        discharge[cells] = WEIR_COEFFICIENT * in->width * pow(head, 1.5);
        reach->outflow_volume += dt * discharge[cells];
    }
    for (int cell = 0; cell < cells; cell++) {
        const double net_inflow = discharge[cell] - discharge[cell + 1] + reach->lateral[cell];
        level[cell] += dt * net_inflow / (in->width * dx);
        reach->lateral_volume += dt * reach->lateral[cell];
    }
}

/* Infinite if a cell has no sound depth, so that all partitions stop. */
static double greatest_depth(const Reach *reach) {
    double deepest = 0;
    for (int cell = 0; cell < reach->cells && isfinite(deepest); cell++) {
        deepest = fmax(deepest, depth(reach, cell));
        if (!(depth(reach, cell) > DRY_DEPTH && isfinite(reach->level[cell]))) {
            fprintf(stderr, "river: cell %d is dry or unstable at %g s\n",
                    reach->partition.first_cell + cell, reach->time);
            deepest = INFINITY;
        }
    }
    return partition_max(&reach->partition, deepest);
}

bool reach_advance(Reach *reach, double until) {
    while (reach->time < until) {
        const double deepest = greatest_depth(reach);
        if (!isfinite(deepest)) return false;
        const double longest = COURANT * cell_length(reach) / sqrt(GRAVITY * deepest);
        const double left = until - reach->time, steps = ceil(left / longest);
        take_step(reach, left / steps);
        reach->time = steps > 1 ? reach->time + left / steps : until;
    }
    return true;
}

double reach_volume(const Reach *reach) {
    double total_depth = 0;
    for (int cell = 0; cell < reach->cells; cell++) total_depth += depth(reach, cell);
    return partition_sum(&reach->partition, total_depth) * reach->input.width * cell_length(reach);
}

void reach_close(Reach *reach) {
    if (reach->level) free(reach->level - 1);
    free(reach->discharge);
    free(reach->lateral);
    *reach = (Reach){0};
}
