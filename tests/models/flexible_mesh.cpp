// A stand-in for Flow FM, with the faults of the real one: questions that crash it, undefined pointers,
// and variables that are listed but not allocated.
//
// Its mesh is a row of six squares of 10 from (0, 0), numbered from the east, and two boundary points.
// On two ranks each has three squares and a ghost, whose water level is poison. It has the laterals lat1
// and lat2, the weir weir01 and the observation point Upstream.
//
// The mdu file sets its period and switches processes on, with Flow FM's keys. These variables do the rest:
//   LATERALS      the number of laterals; LATERALS_0 and LATERALS_1 set it for one partition
//   STALL         the time at which its clock stops; STALL_0 and STALL_1 likewise
//   WARNINGS      how many different warnings it logs at the start
//   TRACE         print each get_var
#include <mpi.h>

#include <algorithm>
#include <cctype>
#include <cmath>
#include <csignal>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <fstream>
#include <map>
#include <string>
#include <vector>

namespace {

using Shape = std::vector<int>;

struct Variable {
    std::string name, type;
    Shape shape;
    bool is_allocated;
    std::vector<double> reals;
    std::vector<int> ints;
};

std::vector<Variable> variables;  // in the order in which they are listed
std::map<std::string, std::string> mdu;
int communicator, part = -1, laterals, salt_index, temperature_index, contour_requests;
bool has_started, has_morphology;
double now, crest_level = 2, lateral_levels[2] = {0.25, 0.75}, observed = 0.5;
void (*logger)(int, const char *);

std::string lower(std::string text) {
    for (char &letter : text) letter = static_cast<char>(std::tolower(letter));
    return text;
}

bool is_any(const std::string &name, std::initializer_list<const char *> names) {
    return std::find(names.begin(), names.end(), name) != names.end();
}

double key(const char *name, double fallback = 0) { return mdu.count(name) ? std::atof(mdu[name].c_str()) : fallback; }

double setting(const std::string &name, double fallback) {
    const char *own = std::getenv((name + "_" + std::to_string(part)).c_str()), *common = std::getenv(name.c_str());
    return own ? std::atof(own) : common ? std::atof(common) : fallback;
}

void read_mdu(std::string path) {
    if (part >= 0) path.insert(path.size() - 4, "_000" + std::to_string(part));
    std::ifstream file(path);
    for (std::string line; std::getline(file, line);) {
        line.erase(std::remove(line.begin(), line.end(), ' '), line.end());
        const auto equals = line.find('=');
        if (equals != std::string::npos) mdu[lower(line.substr(0, equals))] = line.substr(equals + 1);
    }
}

Variable *find(const std::string &name) {
    for (Variable &variable : variables)
        if (variable.name == name) return &variable;
    return nullptr;
}

Variable &add(const char *name, const char *type, Shape shape, bool is_allocated = true, double fill = 0) {
    int count = 1;
    for (int extent : shape) count *= extent;
    variables.push_back({name, type, shape, is_allocated, std::vector<double>(count, fill), std::vector<int>(count)});
    return variables.back();
}

void add_mesh(int first, int last) {
    const int cells = last - first + 1;
    add("ndx2d", "int", {}).ints = {cells};
    for (const char *name : {"xk", "yk"}) add(name, "double", {14});
    for (const char *name : {"xz", "s1"}) add(name, "double", {cells + 2}, true, 1e30);
    add("yz", "double", {cells + 2}, true, 5);
    add("iglobal_s", "int", {cells + 2}, part >= 0);
    for (int node = 0; node < 14; node++) find("xk")->reals[node] = 10 * (node / 2), find("yk")->reals[node] = 10 * (node % 2);
    for (int place = 0, cell = last; cell >= first; place++, cell--) {
        find("xz")->reals[place] = 10 * cell + 5;
        find("s1")->reals[place] = part < 0 || cell / 3 == part ? cell : 1e30;
        find("iglobal_s")->ints[place] = cell + 1;
    }
}

void add_variables() {
    const int first = part == 1 ? 2 : 0, last = part == 0 ? 3 : 5, ndx = last - first + 3, fractions = has_morphology ? 2 : 0;
    add_mesh(first, last);
    add("ucx", "double", {ndx}, true, 3);
    add("ucy", "double", {ndx}, true, 4);
    add("rain", "double", {ndx}, key("rainfall"), -1);
    add("qext", "double", {ndx}, key("qext"));
    add("wx", "double", {19}, mdu.count("extforcefilenew"));
    add("zsp", "double", {ndx}, false);
    add("tem1", "double", {ndx}, temperature_index, 12);
    add("qplat", "double", {laterals, 1}, laterals);
    add("zbndu", "double", {0});
    for (const char *name : {"bodsed", "thlyr"}) add(name, "double", {ndx, fractions}, has_morphology, 7);
    add("msed", "double", {ndx, 1, fractions}, has_morphology, 7);
    add("dpsed", "double", {ndx}, has_morphology, 7);
    add("sbcx", "double", {fractions, ndx}, has_morphology);
    for (const char *name : {"taucr", "tetacr"}) add(name, "double", {fractions}, has_morphology, 7);
    add("weirs", "", {1, 2}, false);
    add("observations", "", {1, 15}, false);
    add("laterals", "", {laterals, 1}, false);
    if (salt_index) add("salt", "double", {ndx}, true, 30);
    add("uabs", "", {}).reals.assign(ndx, 5);
    add("sed1", "", {}).reals.assign(ndx, 0);
    auto &nodes = add("flowelemnode", "int", {ndx - 2, 5}).ints;
    nodes.clear();
    for (int cell = last; cell >= first; cell--) nodes.insert(nodes.end(), {2 * cell + 1, 2 * cell + 3, 2 * cell + 4, 2 * cell + 2, -1});
    for (const char *name : {"flowelemcontour_x", "flowelemcontour_y"}) add(name, "double", {ndx, 4});
    for (const char *name : {"TcrEro", "TcrSed"}) add(name, "double", {ndx, fractions}, has_morphology, 7);
    add("tem1Surf", "double", {0}).reals.assign(ndx, 12);
}

void *undefined_pointer() { return reinterpret_cast<void *>(0x400); }

void get_field(const std::string &group, const std::string &id, const std::string &field, void **pointer) {
    if (group == "weirs" && id == "weir01" && field == "crestlevel") *pointer = &crest_level;
    if (group == "controllabledam" && id == "damlevel") *pointer = undefined_pointer();
    if (group == "observations" && id == "Upstream") {
        const bool is_constituent = field == "salt" && salt_index;
        if (!is_constituent && !is_any(field, {"water_level", "water_depth", "salinity", "temperature", "velocity", "discharge"})) std::exit(0);
        *pointer = &observed;
    }
    if (group == "laterals") {
        const int index = id == "lat1" ? 0 : id == "lat2" ? 1 : laterals;
        if (index >= laterals) *pointer = undefined_pointer();
        else if (field == "water_discharge") *pointer = &find("qplat")->reals[index];
        else *pointer = field == "water_level" ? &lateral_levels[index] : nullptr;
    }
}

void warn(const std::string &text) {
    if (logger) logger(3, ("kernel: " + text).c_str());
}

void print(const char *name) {
    std::string line = std::string("@") + name;
    for (double value : find(name)->reals) line += " " + std::to_string(value);
    if (find(name)->is_allocated) std::printf("%s\n", line.c_str());
}

}  // namespace

extern "C" {

int initialize(const char *file) {
    if (has_started) std::raise(SIGSEGV);
    has_started = true;
    int has_mpi = 0, size = 1;
    MPI_Initialized(&has_mpi);
    if (has_mpi) MPI_Comm_size(MPI_Comm_f2c(communicator), &size);
    if (size > 1) {
        MPI_Comm_rank(MPI_Comm_f2c(communicator), &part);
        MPI_Allreduce(MPI_IN_PLACE, &size, 1, MPI_INT, MPI_MAX, MPI_COMM_WORLD);
    }
    read_mdu(file);
    now = key("tstart"), has_morphology = key("sedimentmodelnr") == 4, laterals = static_cast<int>(setting("LATERALS", 2));
    salt_index = key("salinity") > 0, temperature_index = key("temperature") > 0 ? salt_index + 1 : 0;
    add_variables();
    for (int number = 0; number < setting("WARNINGS", 0); number++) warn("keyword " + std::to_string(number) + " is obsolete");
    return 0;
}

// It takes whole steps, so it may overshoot, but never passes its end.
int update(double dt) {
    const double end = key("tstop", 1), target = std::min({now + dt, end, setting("STALL", end)});
    while (now < target) now = std::min(now + key("dtuser", 1), end);
    if (setting("WARNINGS", 0)) warn("the time step is small");
    return std::printf("@update %g\n", now) < 0;
}

int finalize() {
    print("rain"), print("qplat"), print("bodsed");
    return std::fflush(stdout);
}

void set_logger(void (*function)(int, const char *)) { logger = function; }
void get_start_time(double *t) { *t = key("tstart"); }
void get_end_time(double *t) { *t = key("tstop", 1); }
void get_current_time(double *t) { *t = now; }
void get_time_step(double *t) { *t = key("dtuser", 1); }
void get_string_attribute(const char *name, char *text) { std::strcpy(text, mdu.count("refdate") && !std::strcmp(name, "refdat") ? mdu["refdate"].c_str() : ""); }
void get_var_count(int *count) { *count = static_cast<int>(variables.size()); }
void get_var_name(int index, char *name) { std::strcpy(name, variables.at(index).name.c_str()); }
void get_var_type(const char *name, char *type) { std::strcpy(type, find(name) ? find(name)->type.c_str() : std::strchr(name, '/') ? "double" : ""); }
void get_var_rank(const char *name, int *rank) { *rank = find(name) ? static_cast<int>(find(name)->shape.size()) : std::strchr(name, '/') != nullptr; }

void get_var_shape(const char *name, int *shape) {
    if (!has_morphology && is_any(name, {"bodsed", "msed", "thlyr"})) std::raise(SIGSEGV);
    std::fill_n(shape, 6, 0);
    if (const Variable *variable = find(name)) std::copy(variable->shape.begin(), variable->shape.end(), shape);
    if (std::strchr(name, '/')) shape[0] = 1;
}

void get_var(const char *text, void **pointer) {
    const std::string name = text;
    if (std::getenv("TRACE")) std::printf("@get %s\n", text);
    if (!has_morphology && is_any(name, {"bodsed", "dpsed", "msed", "thlyr", "taucr", "tetacr", "TcrEro", "TcrSed"})) std::raise(SIGSEGV);
    if (name == "tem1Surf" && !temperature_index) std::raise(SIGSEGV);
    if (is_any(name, {"flowelemcontour_x", "flowelemcontour_y"}) && contour_requests++) std::abort();
    if (name == "DFM_COMM_DFMWORLD") *pointer = &communicator;
    if (name == "isalt") *pointer = &salt_index;
    if (name == "itemp") *pointer = &temperature_index;
    if (Variable *variable = find(name)) {
        void *values = variable->type == "int" ? static_cast<void *>(variable->ints.data()) : variable->reals.data();
        *pointer = !variable->is_allocated ? nullptr : values ? values : variable;
    }
    const auto first = name.find('/'), second = name.find('/', first + 1);
    if (first == std::string::npos) return;
    const std::string field = second == std::string::npos ? "" : lower(name.substr(second + 1));
    get_field(name.substr(0, first), name.substr(first + 1, second - first - 1), field, pointer);
}

void set_var(const char *name, const void *values) {
    Variable *variable = find(name);
    if (!variable || variable->type != "double") return;
    if (!variable->is_allocated) std::raise(SIGSEGV);
    std::copy_n(static_cast<const double *>(values), variable->reals.size(), variable->reals.begin());
}
}
