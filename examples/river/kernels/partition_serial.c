#include "partition.h"

Partition partition_of(int communicator, int all_cells) {
    return (Partition){.communicator = communicator, .ranks = 1, .cells = all_cells};
}

void partition_fill_halo(const Partition *partition, double *values) { (void)partition, (void)values; }
double partition_max(const Partition *partition, double value) { return (void)partition, value; }
double partition_sum(const Partition *partition, double value) { return (void)partition, value; }
