/* Uses only the communicator that the runner gave, never MPI_COMM_WORLD: other components may be
 * on other ranks. The runner starts and ends MPI. */
#include <mpi.h>
#ifdef _WIN32
#include <windows.h>
#else
#include <threads.h>
#endif

#include "partition.h"

Partition partition_of(int communicator, int all_cells) {
    Partition partition = {.communicator = communicator, .ranks = 1};
    if (communicator != PARTITION_ALONE) {
        MPI_Comm_rank(MPI_Comm_f2c(communicator), &partition.rank);
        MPI_Comm_size(MPI_Comm_f2c(communicator), &partition.ranks);
    }
    const long long cells = all_cells;
    partition.first_cell = (int)(cells * partition.rank / partition.ranks);
    partition.cells = (int)(cells * (partition.rank + 1) / partition.ranks) - partition.first_cell;
    return partition;
}

/* MPI_Wait may spin, which is slow when there are more ranks than free cores. */
static void finish(MPI_Request *request) {
    for (int is_done = 0, polls = 0; !is_done; polls++) {
#ifdef _WIN32
        if (polls > 100) SwitchToThread();
#else
        if (polls > 100) thrd_sleep(&(struct timespec){.tv_nsec = 1000}, NULL);
#endif
        MPI_Test(request, &is_done, MPI_STATUS_IGNORE);
    }
}

void partition_fill_halo(const Partition *partition, double *values) {
    if (partition->ranks == 1) return;
    const MPI_Comm communicator = MPI_Comm_f2c(partition->communicator);
    const int rank = partition->rank, cells = partition->cells;
    const int upstream = rank > 0 ? rank - 1 : MPI_PROC_NULL;
    const int downstream = rank + 1 < partition->ranks ? rank + 1 : MPI_PROC_NULL;
    MPI_Request requests[4];
    MPI_Irecv(&values[-1], 1, MPI_DOUBLE, upstream, 0, communicator, &requests[0]);
    MPI_Irecv(&values[cells], 1, MPI_DOUBLE, downstream, 0, communicator, &requests[1]);
    MPI_Isend(&values[0], 1, MPI_DOUBLE, upstream, 0, communicator, &requests[2]);
    MPI_Isend(&values[cells - 1], 1, MPI_DOUBLE, downstream, 0, communicator, &requests[3]);
    for (int i = 0; i < 4; i++) finish(&requests[i]);
}

static double reduce(const Partition *partition, double value, MPI_Op operation) {
    if (partition->ranks == 1) return value;
    double result;
    MPI_Request request;
    MPI_Iallreduce(&value, &result, 1, MPI_DOUBLE, operation, MPI_Comm_f2c(partition->communicator),
                   &request);
    finish(&request);
    return result;
}

double partition_max(const Partition *partition, double value) {
    return reduce(partition, value, MPI_MAX);
}

double partition_sum(const Partition *partition, double value) {
    return reduce(partition, value, MPI_SUM);
}
