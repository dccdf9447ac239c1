/* Preloaded into a rank, this counts the messages of dimr-run, and writes the total to sends.RANK. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <mpi.h>
#include <stdio.h>
#include <string.h>

static long sends;

/* The sends of kernels are left out. */
static void count_send(void *caller) {
    Dl_info object;
    if (dladdr(caller, &object) && strstr(object.dli_fname, "dimr-run")) sends++;
}

int MPI_Isend(const void *buffer, int count, MPI_Datatype type, int to, int tag, MPI_Comm comm, MPI_Request *request) {
    count_send(__builtin_return_address(0));
    return PMPI_Isend(buffer, count, type, to, tag, comm, request);
}

int MPI_Issend(const void *buffer, int count, MPI_Datatype type, int to, int tag, MPI_Comm comm, MPI_Request *request) {
    count_send(__builtin_return_address(0));
    return PMPI_Issend(buffer, count, type, to, tag, comm, request);
}

int MPI_Finalize(void) {
    int rank;
    char name[32];
    PMPI_Comm_rank(MPI_COMM_WORLD, &rank);
    snprintf(name, sizeof name, "sends.%d", rank);
    FILE *file = fopen(name, "w");
    if (file) {
        fprintf(file, "%ld\n", sends);
        fclose(file);
    }
    return PMPI_Finalize();
}
