// One linear reservoir with BMI 2.0 in C, for many instances and for failures. Seconds and millimetres.
//
// The input file's name lists its habits. "HOW@CALL" makes a call fail, such as "exit@update", from the time "after" on.
#include <unistd.h>

#include <cmath>
#include <csignal>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <fstream>
#include <random>
#include <stdexcept>
#include <string>

#include "../../examples/catchment/bmi2.h"

namespace {

struct Bucket {
    std::string habits;
    double now = 0, rain = 0, runoff = 0, k = 1e-4, stored = 0, in = 0, out = 0, leaked = 0, process = getpid();
    bool has(const std::string &habit) const { return habits.find(habit) != std::string::npos; }
    double number(const std::string &key, double usual) const {
        return has(key + "=") ? atof(&habits[habits.find(key + "=") + key.size() + 1]) : usual;
    }
};

Bucket the_only_one;

Bucket &of(Bmi *self) { return *static_cast<Bucket *>(self->data); }

// Writes noise over the memory that the process shares with its host.
void scribble(unsigned seed) {
    std::ifstream maps("/proc/self/maps");
    std::mt19937 random(seed);
    for (std::string line; getline(maps, line);) {
        unsigned char *start, *end;
        if (line.find("memfd:dimr") == std::string::npos) continue;
        sscanf(line.c_str(), "%p-%p", reinterpret_cast<void **>(&start), reinterpret_cast<void **>(&end));
        while (end > start) *--end = static_cast<unsigned char>(random() % 4 ? 0 : random() >> (24 + seed % 8));
    }
    usleep(100000);
}

int fails(Bmi *self, const std::string &call) {
    const Bucket &b = of(self);
    if (!b.has("@" + call) || b.now < b.number("after", 0)) return 0;
    const auto by = [&](const std::string &how) { return b.has(" " + how + "@"); };
    printf("the bucket's last words\n");
    fflush(stdout);
    if (by("throw")) throw std::runtime_error("the bucket has a hole");
    if (by("exit")) exit(0);
    if (by("_exit")) _exit(3);
    if (by("signal")) raise(SIGSEGV);
    if (by("kill")) raise(SIGKILL);
    while (by("hang")) pause();
    if (by("scribble")) scribble(static_cast<unsigned>(b.number("seed", 0)));
    return 1;
}

double *find(Bmi *self, const std::string &name) {
    Bucket &b = of(self);
    const std::pair<const char *, double *> all[] = {
        {"rain", &b.rain}, {"runoff", &b.runoff}, {"k", &b.k}, {"process", &b.process}, {"ngen::mass_in", &b.in},
        {"ngen::mass_out", &b.out}, {"ngen::mass_stored", &b.stored}, {"ngen::mass_leaked", &b.leaked},
    };
    for (auto [known, value] : all)
        if (name == known) return value;
    return nullptr;
}

int initialize(Bmi *self, const char *file) {
    if (strstr(file, "globals")) self->data = &the_only_one;
    Bucket &b = of(self);
    b.habits = std::string(" ") + file;
    b.now = b.number("start", 0);
    if (b.has("environment")) printf("@environment %s\n", getenv("BUCKET") ? getenv("BUCKET") : "unset");
    return fails(self, "initialize") || (b.has("keeps_file") && !fopen("/dev/null", "r"));
}

int update(Bmi *self) {
    Bucket &b = of(self);
    if (fails(self, "update")) return 1;
    if (b.has("wanders") && (access("dimr_config.xml", F_OK) || chdir("/"))) return 1;
    if (b.has("sleep")) usleep(static_cast<useconds_t>(1e6 * b.number("sleep", 0)));
    // Adds a byte to a file, and waits until so many models have done the same.
    if (b.has("meet")) std::ofstream("meeting", std::ios::app).put('.');
    while (b.has("meet") && static_cast<double>(std::ifstream("meeting", std::ios::ate).tellg()) < b.number("meet", 0)) usleep(1000);
    const double step = b.number("step", 3600), before = b.stored;
    b.stored += (b.rain / b.k - b.stored) * -std::expm1(-b.k * step);
    b.runoff = b.now >= b.number("nan", INFINITY) ? NAN : b.k * b.stored;
    b.in += b.rain * step;
    b.out += b.rain * step - (b.stored - before) - (b.now >= 7200 ? b.number("leak", 0) : 0);
    b.now += step;
    return 0;
}

int finalize(Bmi *self) {
    if (fails(self, "finalize")) return 1;
    printf("@finalized %.17g\n", of(self).rain);
    return fflush(stdout);
}

int give(char *into, const char *text) { return strcpy(into, text), 0; }

}  // namespace

extern "C" Bmi *register_bmi(Bmi *model) {
    model->data = new Bucket;
    model->initialize = initialize;
    model->update = update;
    model->finalize = finalize;
    model->get_input_item_count = [](Bmi *, int *count) { return *count = 1, 0; };
    model->get_output_item_count = [](Bmi *, int *count) { return *count = 2, 0; };
    model->get_input_var_names = [](Bmi *, char **names) { return give(names[0], "rain"); };
    model->get_output_var_names = [](Bmi *, char **names) { return give(names[0], "runoff") | give(names[1], "process"); };
    model->get_var_type = [](Bmi *self, const char *name, char *type) { return int{!find(self, name) || give(type, "double")}; };
    model->get_var_units = [](Bmi *self, const char *name, char *units) {
        return int{!find(self, name) || give(units, strchr(name, ':') ? "mm" : of(self).has("hourly") ? "mm/h" : "mm/s")};
    };
    model->get_var_itemsize = model->get_var_nbytes = [](Bmi *self, const char *name, int *bytes) { return *bytes = 8, int{!find(self, name)}; };
    model->get_current_time = [](Bmi *self, double *time) { return *time = of(self).now, fails(self, "get_current_time"); };
    model->get_end_time = [](Bmi *self, double *time) { return *time = of(self).number("end", 18000), 0; };
    model->get_time_step = [](Bmi *self, double *time) { return *time = of(self).number("step", 3600), 0; };
    model->get_time_units = [](Bmi *, char *units) { return give(units, "s"); };
    model->get_value = [](Bmi *self, const char *name, void *value) {
        return int{!find(self, name) || (!strchr(name, ':') && fails(self, "get_value")) || !memcpy(value, find(self, name), 8)};
    };
    model->set_value = [](Bmi *self, const char *name, void *value) {
        return int{!find(self, name) || fails(self, "set_value") || !memcpy(find(self, name), value, 8)};
    };
    return model;
}
