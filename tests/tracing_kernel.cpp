// A kernel that prints every call it gets, and misbehaves as the variable MISCHIEF asks.
// NAME is given when it is compiled.
#include <unistd.h>

#include <algorithm>
#include <cmath>
#include <csignal>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <map>
#include <stdexcept>
#include <string>
#include <thread>
#include <vector>

#define SAY(format, ...) std::printf("@" NAME " " format "\n", ##__VA_ARGS__)

inline int updates asm("updates_of_" NAME) = 0;  // GCC gives this one address in the whole process

namespace {

struct Oddity {};
std::map<std::string, std::vector<double>> variables;
int grid[2][3] = {{1, 2, 3}, {4, 5, 6}};
double now;
void *last_pointer;
void (*logger)(int, const char *);

bool asked(const char *mischief) {
    const char *text = std::getenv("MISCHIEF");
    return text && std::strcmp(text, (std::string(NAME ":") + mischief).c_str()) == 0;
}

int overflow(volatile int depth) {
    volatile char frame[4096] = {};
    return depth < 0 ? 0 : overflow(depth + 1) + frame[0];
}

}  // namespace

extern "C" {

void get_start_time(double *t) { *t = 0; }
void get_end_time(double *t) { *t = std::getenv("END") ? std::atof(std::getenv("END")) : 120; }
void get_current_time(double *t) { *t = now; }
void get_time_step(double *t) { *t = 60; }
void get_string_attribute(const char *name, char *text) {
    const char *date = std::getenv("REFDAT_" NAME);
    if (date && std::strcmp(name, "refdat") == 0) std::strcpy(text, date);
}
void set_logger(void (*function)(int, const char *)) { logger = function; }

int initialize(const char *file) {
    SAY("initialize %s", file);
    if (logger) logger(3, "said by the kernel");
    return asked("wander") ? chdir("/") : 0;
}

int update(double dt) {
    if (!std::getenv("QUIET")) SAY("update %.17g", dt);
    if (asked("wander")) SAY("sees config %d", access("dimr_config.xml", F_OK) == 0);
    if (asked("count")) SAY("count %d", ++updates);
    if (asked("oddity")) throw Oddity();
    if (asked("exit")) std::exit(0);
    if (asked("overflow")) return overflow(0);
    if (asked("terminate") || asked("terminate twice")) std::raise(SIGTERM);
    if (asked("terminate twice")) std::raise(SIGTERM);
    if (asked("thread")) {
        double end = 0;
        void (*volatile own_export)(double *) = get_end_time;
        std::thread([&] { own_export(&end), SAY("thread got %g", end); }).join();
    }
    if (now >= (std::getenv("LATE") ? std::atof(std::getenv("LATE")) : 0)) {
        if (asked("fail late")) return 3;
        if (asked("exit late")) std::exit(0);
        if (asked("crash late")) std::raise(SIGSEGV);
        if (asked("kill late")) std::raise(SIGKILL);
    }
    if (asked("slow")) usleep(static_cast<useconds_t>(dt * 1e4));
    if (!asked("stall")) now += dt;
    return 0;
}

int finalize() {
    SAY("finalize");
    std::fflush(stdout);
    if (asked("throw at end")) throw std::runtime_error("nothing to write");
    return 0;
}

void get_var(const char *name, void **pointer) {
    static char access_type[] = "set_var";
    if (std::strcmp(name, "accessType") == 0) {
        if (asked("wants set_var")) *pointer = access_type;
        return;
    }
    if (!std::getenv("QUIET")) SAY("get %s", name);
    if (std::strstr(name, "throws")) throw std::runtime_error("no such series");
    if (std::strstr(name, "absent")) return;
    static double computed[8];
    for (int i = 0; i < 8; i++) computed[i] = now + i / 8.0;
    if (std::strstr(name, "spike")) computed[0] = now == 77777 ? 1e6 : now == 33333 ? -5 : 1;
    if (std::strstr(name, "nan")) computed[0] = std::strstr(name, "once") && now != 60 ? now : std::nan("");
    if (std::strstr(name, "clock")) *pointer = computed;
    else if (std::strstr(name, "repeats")) *pointer = last_pointer;
    else if (std::strstr(name, "grid")) *pointer = grid;
    else *pointer = last_pointer = variables.try_emplace(name, 3, 1.5).first->second.data();
}

void set_var(const char *name, const void *values) {
    const double *doubles = static_cast<const double *>(values);
    if (std::strstr(name, "_shape")) SAY("set %s %d", name, *static_cast<const int *>(values));
    else if (std::strstr(name, "layered")) SAY("set %s %td", name, std::count(doubles, doubles + 50, *doubles));
    else SAY("set %s %g", name, *doubles);
}

void get_var_count(int *count) { *count = std::getenv("LISTED") != nullptr; }
void get_var_name(int, char *name) { std::strcpy(name, std::getenv("LISTED")); }

void get_var_shape(const char *name, int *shape) {
    if (std::strstr(name, "array")) shape[0] = 3;
    if (std::strstr(name, "varying")) shape[0] = 1 + static_cast<int>(now / 60) * 2 % 5;
    if (std::strstr(name, "grid")) shape[0] = 2, shape[1] = 3;
}

void get_var_type(const char *name, char *type) { std::strcpy(type, std::strstr(name, "grid") ? "int" : "double"); }
}
