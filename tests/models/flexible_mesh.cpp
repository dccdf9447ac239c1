// A stand-in for Flow FM's mesh: a row of six squares of 10 from (0, 0), numbered from the east, and two
// boundary points. On two ranks each has three squares and a ghost, whose water level is poison.
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <map>
#include <string>
#include <vector>

namespace {
std::map<std::string, std::vector<double>> reals;
std::map<std::string, std::vector<int>> ints = {{"DFM_COMM_DFMWORLD", {0}}};
double now;
}  // namespace

extern "C" {

int initialize(const char *) {
    const char *rank = std::getenv("OMPI_COMM_WORLD_RANK") ? std::getenv("OMPI_COMM_WORLD_RANK") : std::getenv("PMI_RANK");
    const int part = rank ? std::atoi(rank) : -1, first = part == 1 ? 2 : 0, last = part == 0 ? 3 : 5;
    for (int node = 0; node < 14; node++) reals["xk"].push_back(10 * (node / 2)), reals["yk"].push_back(10 * (node % 2));
    for (int cell = last; cell >= first; cell--) {
        for (int node : {2 * cell + 1, 2 * cell + 3, 2 * cell + 4, 2 * cell + 2, -1}) ints["flowelemnode"].push_back(node);
        reals["xz"].push_back(10 * cell + 5);
        reals["s1"].push_back(part < 0 || cell / 3 == part ? cell : 1e30);
        ints["iglobal_s"].push_back(cell + 1);
    }
    ints["ndx2d"] = {last - first + 1};
    for (const char *name : {"xz", "s1"}) reals[name].insert(reals[name].end(), 2, 1e30);
    reals["yz"].assign(reals["xz"].size(), 5);
    reals["rain"].assign(reals["xz"].size(), -1);
    reals["wx"].assign(19, 0);
    return 0;
}

int update(double dt) { return now += dt, 0; }

int finalize() {
    std::string line = "@rain";
    for (double rain : reals["rain"]) line += " " + std::to_string(rain);
    return std::printf("%s\n", line.c_str()) < 0;
}

void get_start_time(double *t) { *t = 0; }
void get_end_time(double *t) { *t = 1; }
void get_current_time(double *t) { *t = now; }
void get_time_step(double *t) { *t = 1; }
void get_var_type(const char *name, char *type) { std::strcpy(type, ints.count(name) ? "int" : "double"); }

void get_var(const char *name, void **pointer) {
    if (ints.count(name)) *pointer = ints[name].data();
    if (reals.count(name)) *pointer = reals[name].data();
}

void get_var_shape(const char *name, int *shape) {
    if (reals.count(name)) shape[0] = static_cast<int>(reals[name].size());
    if (ints.count(name) && ints[name].size() > 1) shape[0] = static_cast<int>(ints[name].size());
    if (std::strcmp(name, "flowelemnode") == 0) shape[0] /= 5, shape[1] = 5;
}
}
