/* A river reach that ends at a weir. Knows nothing of the runner. */
#ifndef REACH_H
#define REACH_H

#include <stdbool.h>

#include "partition.h"

/* The input file, in metres and seconds. */
typedef struct {
    double cells, length, width, bed_slope, manning, initial_level, crest_level;
    double base_inflow, peak_inflow, flood_start, flood_duration;
    double time_step, end_time;
} ReachInput;

typedef struct {
    ReachInput input;
    Partition partition;
    int cells; /* of this partition */
    double time;
    double crest_level;
    double tributary; /* joins the inflow */
    double *level;     /* per cell, with a copy of the neighbours' at -1 and at cells */
    double *discharge; /* per face: face i is upstream of cell i */
    double *lateral;   /* per cell: what enters it from the side, in m3/s */
    double inflow, inflow_volume;
    double lateral_volume; /* of this partition */
    double outflow_volume; /* known where the weir is */
} Reach;

/* All partitions call the next three together. The first two say on standard error why they fail. */
bool reach_open(Reach *reach, const char *input_file, int communicator);
bool reach_advance(Reach *reach, double until);
double reach_volume(const Reach *reach);

/* Whether the last face of this partition is the weir. */
bool reach_has_weir(const Reach *reach);
void reach_close(Reach *reach);

#endif
