// A kernel with Deltares' BMI that never resets its count, and prints it at each update.
//
// STEP is what an update adds. With -DCORE this file is a library that holds a count, and with
// -DUSES_CORE the kernel counts in that. With -DUNIQUE the count is a GCC "unique" symbol, and with
// -DPLUGIN each update opens a library by its bare name.
#include <dlfcn.h>

#include <cstdio>

#if defined USES_CORE
extern "C" int count_up();
#else
#ifdef UNIQUE
inline int count;
#else
int count;
#endif
extern "C" int count_up() { return count += STEP; }
#endif

#ifndef CORE
static double now;

extern "C" {
int initialize(const char *) { return now = 0; }

int update(double interval) {
#ifdef PLUGIN
    void *plugin = dlopen("libplugin.so", RTLD_NOW);
    if (!plugin) return 1;
    dlclose(plugin);
#endif
    std::printf("@%d\n", count_up());
    std::fflush(stdout);
    now += interval;
    return 0;
}

int finalize() { return 0; }
void get_start_time(double *time) { *time = 0; }
void get_end_time(double *time) { *time = 1; }
void get_current_time(double *time) { *time = now; }
void get_time_step(double *time) { *time = 1; }
void get_var(const char *, void **value) { *value = nullptr; }
}
#endif
