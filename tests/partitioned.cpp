// A kernel that runs on any number of ranks, and whose result depends on every bit that it receives.
//
// Its variables are inK and outK. If 3 divides K they are on every partition, and else on one.
// FAULT="NAME CALL RANK HOW [early]" makes it misbehave, after its ranks have met or, if early,
// before. NAME is given when it is compiled.
#define OMPI_SKIP_MPICXX
#define MPICH_SKIP_MPICXX
#include <mpi.h>
#include <unistd.h>

#include <csignal>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <fstream>
#include <map>
#include <sstream>
#include <stdexcept>
#include <string>

namespace {

int handle = -1, place = 0, partitions = 1, steps = 0;
std::uint64_t state = 0;
double now = 0;
std::map<long, double> inputs;

int job_rank() {
    const char *text = std::getenv("OMPI_COMM_WORLD_RANK");
    if (!text) text = std::getenv("PMI_RANK");
    return text ? std::atoi(text) : 0;
}

double setting(const char *name, double fallback) {
    const char *text = std::getenv(name);
    return text ? std::atof(text) : fallback;
}

std::uint64_t mix(std::uint64_t seed, double value) {
    std::uint64_t bits;
    std::memcpy(&bits, &value, sizeof bits);
    bits = (bits ^ (bits >> 32) ^ seed) * 0x9e3779b97f4a7c15;
    return bits ^ (bits >> 29);
}

void trace(const std::string &words) {
    std::ofstream("trace." + std::to_string(job_rank()), std::ios::app)
        << getpid() << " " NAME " " << words << "\n";
}

// Waits for all partitions.
std::uint64_t combine(std::uint64_t own) {
    if (partitions == 1) return own;
    std::uint64_t all;
    MPI_Request request;
    MPI_Iallreduce(&own, &all, 1, MPI_UINT64_T, MPI_BXOR, MPI_Comm_f2c(handle), &request);
    for (int is_done = 0; !is_done; usleep(1)) MPI_Test(&request, &is_done, MPI_STATUS_IGNORE);
    return all;
}

// Whether the call is to return a failure.
bool misbehave(const std::string &call, bool is_early) {
    std::istringstream faults(std::getenv("FAULT") ? std::getenv("FAULT") : "");
    for (std::string fault; std::getline(faults, fault, ',');) {
        std::string name, wanted, rank, how, early;
        std::istringstream(fault) >> name >> wanted >> rank >> how >> early;
        if (name != NAME || wanted != call || early.empty() == is_early) continue;
        if (rank != "all" && rank != std::to_string(job_rank())) continue;
        if (call != "initialize" && call != "finalize" && steps != 1) continue;
        if (how == "status") return true;
        if (how == "exception") throw std::runtime_error("out of water");
        if (how == "exit") std::exit(0);
        if (how == "signal") std::raise(SIGSEGV);
        if (how == "stop") std::raise(SIGTERM);
        if (how == "slow") usleep(1500000);
        if (how == "hang") sleep(100);
    }
    return false;
}

int perform(const std::string &call, std::uint64_t own = 0) {
    trace(call);
    if (misbehave(call, true)) return 7;
    const bool is_alone = call == "finalize" && std::getenv("FINALIZES_ALONE");
    state = mix(state ^ (is_alone ? own : combine(own)), now);
    return misbehave(call, false) ? 7 : 0;
}

bool has(long index) { return index % 3 == 0 || index % partitions == place; }

}  // namespace

extern "C" {

int initialize(const char *) {
    if (handle != -1) {
        MPI_Comm_rank(MPI_Comm_f2c(handle), &place);
        MPI_Comm_size(MPI_Comm_f2c(handle), &partitions);
    }
    return perform("initialize");
}

int update(double dt) {
    std::uint64_t received = 0;
    for (const auto &[index, value] : inputs)
        if (index % partitions == place) received ^= mix(index, value);
    now += dt;
    const int status = perform("update", received);
    steps++;
    return status;
}

int finalize() {
    const int status = perform("finalize");
    trace("result " + std::to_string(state));
    if (std::getenv("FREES_COMMUNICATOR")) {
        MPI_Comm communicator = MPI_Comm_f2c(handle);
        MPI_Comm_free(&communicator);
    }
    return status;
}

void get_start_time(double *t) { *t = 0; }
void get_end_time(double *t) { *t = setting("END", 180) + setting("END_PER_RANK", 0) * place; }
void get_current_time(double *t) { *t = now; }
void get_time_step(double *t) { *t = 20; }

void get_var(const char *name, void **pointer) {
    static double output;
    long index;
    if (std::strcmp(name, "communicator") == 0) *pointer = &handle;
    if (std::sscanf(name, "in%ld", &index) == 1 && has(index)) *pointer = &inputs[index];
    if (std::sscanf(name, "out%ld", &index) != 1) return;
    // As in Flow FM, all partitions must ask.
    if (index == 0 || std::getenv("ALL_ASK")) combine(0), misbehave("get_var", false);
    output = static_cast<double>(static_cast<std::int64_t>(mix(state, index)));
    if (has(index)) *pointer = &output;
}

void set_var(const char *name, const void *value) {
    long index;
    if (std::sscanf(name, "in%ld", &index) != 1) return;
    if (!has(index)) throw std::runtime_error("this partition does not have it");
    misbehave("set_var", false);
    inputs[index] = *static_cast<const double *>(value);
}
}
