/* A host that owns MPI, and runs the partitioned river. Usage: mpi_host SCENARIO
 * Each scenario but "whole" needs four ranks. */
#define _POSIX_C_SOURCE 200809L
#include <dimr.h>
#include <math.h>
#include <mpi.h>
#include <stdbool.h>
#include <string.h>
#include <unistd.h>

#include "check.h"

static int rank, ranks;

static double value_of(const char *name) {
    double *value = NULL;
    get_var(name, (void **)&value);
    return value ? *value : NAN;
}

static bool last_error_has(const char *words) { return strstr(dimr_last_error(), words); }

static void use_world(void) {
    set_var("useMPI", &(bool){true});
    set_var("numRanks", &ranks);
    set_var("myRank", &rank);
}

static void whole_run(void) {
    use_world();
    CHECK(initialize("partitioned.xml") == DIMR_OK);
    for (int seconds = 7200; seconds <= 86400; seconds += 7200) {
        CHECK(update(7200) == DIMR_OK);
        const double level = value_of("river/weir/upstream_level");
        if (rank == 0) printf("@%d %.17g\n", seconds, level);
    }
    CHECK(finalize() == DIMR_OK);
}

/* The river is on ranks 1 to 3, with the weir on the last, and the controller on rank 0. */
static void variables(void) {
    use_world();
    CHECK(initialize("partitioned.xml") == DIMR_OK);
    CHECK(value_of("river/weir/upstream_level") == 4.0);
    CHECK(value_of("controller/setpoint") == 4.0);

    /* Each partition sees its own cells, and rank 0 those of rank 1. */
    int shape[DIMR_MAX_DIMS], count = 0;
    double *level = NULL, upstream[4];
    get_var_shape("river/water_level", shape);
    get_var("river/water_level", (void **)&level);
    CHECK(level && shape[0] == (rank < 2 ? 16 : 17));
    MPI_Allgather(level, 1, MPI_DOUBLE, upstream, 1, MPI_DOUBLE, MPI_COMM_WORLD);
    CHECK(upstream[0] == upstream[1] && upstream[1] > upstream[2] && upstream[2] > upstream[3]);
    get_var_count(&count);
    CHECK(count > 6);

    CHECK(isnan(value_of("river/nothing")) && last_error_has("river/nothing"));
    set_var("river/misspelt", &(double){1});
    set_var("river/weir/crest_level", &(double){3.25});
    CHECK(value_of("river/weir/crest_level") == 3.25);
    set_var("controller/setpoint", &(double){4.2});
    CHECK(update(-1) == DIMR_OK && update(14040) == DIMR_OK);
    CHECK(fabs(value_of("river/weir/upstream_level") - 4.2) < 0.02);

    double now = 0, end = 0;
    if (rank < 2) {
        get_current_time(&now);
        get_end_time(&end);
        CHECK(now == 14100 && end == 86400);
    }
    CHECK(finalize() == DIMR_OK);
}

/* Two runs side by side, each on two ranks in reverse order, and for a different time. */
static void halves(void) {
    MPI_Comm half;
    MPI_Comm_split(MPI_COMM_WORLD, rank % 2, -rank, &half);
    set_var("mpiCommunicator", &(int){MPI_Comm_c2f(half)});
    CHECK(chdir(rank % 2 ? "odd" : "even") == 0 && initialize("partitioned.xml") == DIMR_OK);
    MPI_Comm_free(&half);
    CHECK(update(rank % 2 ? 3600 : 7200) == DIMR_OK);
    CHECK(fabs(value_of("river/inflow_volume") - 40 * (rank % 2 ? 3600 : 7200)) < 1e-6);
    CHECK(finalize() == DIMR_OK);
}

static void mistakes(void) {
    set_var("numRanks", &ranks);
    CHECK(initialize("partitioned.xml") == DIMR_ERROR_MPI && last_error_has("useMPI"));
    use_world();
    set_var("numRanks", &(int){3});
    CHECK(initialize("partitioned.xml") == DIMR_ERROR_MPI && last_error_has("numRanks is 3"));
    use_world();
    set_var("myRank", &(int){0});
    CHECK(initialize("partitioned.xml") == DIMR_ERROR_MPI && last_error_has("ranks 1:3: myRank is 0"));
    use_world();
    CHECK(initialize(rank == 2 ? "absent.xml" : "partitioned.xml") == DIMR_ERROR_OS);
    CHECK(last_error_has("rank 2: absent.xml"));

    CHECK(initialize("partitioned.xml") == DIMR_OK);
    CHECK(update(rank == 3 ? 120 : 60) == DIMR_ERROR_INVALID_INPUT);
    CHECK(last_error_has("update(60) on rank 0, but update(120) on rank 3"));
    CHECK(finalize() == DIMR_OK);

    set_var("stallWarning", &(double){0.5});
    CHECK(initialize("partitioned.xml") == DIMR_OK);
    if (rank == 2) sleep(1);
    if (rank == 0) CHECK(isnan(value_of("river/inflow_volume")));
    CHECK(finalize() == (rank == 0 ? DIMR_OK : DIMR_ERROR_INVALID_INPUT));

    set_var("redirectFile", "stdout/stderr"); /* keeps the log of the last run */
    const int handles[] = {MPI_Comm_c2f(MPI_COMM_NULL), 123456};
    for (int i = 0; i < 2; i++) {
        set_var("mpiCommunicator", &handles[i]);
        CHECK(initialize("partitioned.xml") == DIMR_ERROR_MPI && last_error_has("MPI_Comm_c2f"));
    }
}

/* More runs than MPICH has communicators. */
static void again(void) {
    set_var("mpiCommunicator", &(int){MPI_Comm_c2f(MPI_COMM_SELF)});
    for (int run = 0; rank == 0 && run < 2100; run++)
        CHECK(initialize("partitioned.xml") == DIMR_OK && finalize() == DIMR_OK);
}

static void too_early(void) {
    set_var("useMPI", &(bool){true});
    set_var("numRanks", &(int){4});
    CHECK(initialize("partitioned.xml") == DIMR_ERROR_MPI && last_error_has("MPI_Init"));
}

int main(int argc, char **argv) {
    CHECK(argc == 2);
    const bool is_late = strcmp(argv[1], "late") == 0;
    if (is_late) too_early();
    MPI_Init(&argc, &argv);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_size(MPI_COMM_WORLD, &ranks);
    if (is_late) CHECK(initialize("partitioned.xml") == DIMR_OK);
    else if (strcmp(argv[1], "whole") == 0) whole_run();
    else if (strcmp(argv[1], "variables") == 0) variables();
    else if (strcmp(argv[1], "halves") == 0) halves();
    else if (strcmp(argv[1], "mistakes") == 0) mistakes();
    else again();
    MPI_Finalize();
    if (is_late) CHECK(update(60) == DIMR_ERROR_MPI && finalize() == DIMR_ERROR_MPI);
    return 0;
}
