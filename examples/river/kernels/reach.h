/* A river reach that ends at a weir. Knows nothing of the runner. */
#ifndef REACH_H
#define REACH_H

#include <stdbool.h>

/* The input file, in metres and seconds. */
typedef struct {
    double cells, length, width, bed_slope, manning, initial_level, crest_level;
    double base_inflow, peak_inflow, flood_start, flood_duration;
    double time_step, end_time;
} ReachInput;

typedef struct {
    ReachInput input;
    int cells;
    double time;
    double crest_level;
    double *level;     /* per cell, the last one at the weir */
    double *discharge; /* per face: face i is upstream of cell i, and the last is the weir */
    double inflow_volume, outflow_volume;
} Reach;

/* These two say on standard error why they fail. */
bool reach_open(Reach *reach, const char *input_file);
bool reach_advance(Reach *reach, double until);

double reach_volume(const Reach *reach);
void reach_close(Reach *reach);

#endif
