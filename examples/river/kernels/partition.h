/* This rank's share of a row of cells, and its talk with the others. Without MPI it has them all. */
#ifndef PARTITION_H
#define PARTITION_H

/* No communicator was given. */
enum { PARTITION_ALONE = -1 };

typedef struct {
    int communicator; /* a Fortran handle */
    int rank, ranks;
    int first_cell, cells;
} Partition;

Partition partition_of(int communicator, int all_cells);

/* All ranks call these together. */
void partition_fill_halo(const Partition *partition, double *values); /* values[-1] and [cells] */
double partition_max(const Partition *partition, double value);
double partition_sum(const Partition *partition, double value);

#endif
