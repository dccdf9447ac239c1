/* Two sets of instances of link.c that feed each other. Prints the seconds of one step.
 * Usage: bare_instances INSTANCES ITEMS STEPS CHECKS. With CHECKS 1 it makes every call that dimr makes, and with 0
 * only those that no runner can avoid. It takes one instance after the other, which is best for the cache. */
#include <dlfcn.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#include "../../examples/catchment/bmi2.h"

static double seconds(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec + 1e-9 * now.tv_nsec;
}

int main(int argc, char **argv) {
    if (argc != 5) return 2;
    const int count = atoi(argv[1]), items = atoi(argv[2]), steps = atoi(argv[3]), checks = atoi(argv[4]);
    Bmi *(*register_bmi)(Bmi *) = dlsym(dlopen("./liblink.so", RTLD_NOW), "register_bmi");
    Bmi *models = calloc(count, sizeof *models);
    char(*names)[2][16] = calloc(items, sizeof *names), file[64];
    if (!register_bmi || !models || !names) return 1;
    snprintf(file, sizeof file, "%d %d", items, steps);
    for (int i = 0; i < items; i++) sprintf(names[i][0], "o%d", i), sprintf(names[i][1], "i%d", i);
    for (int m = 0; m < count; m++)
        if (register_bmi(&models[m])->initialize(&models[m], file)) return 1;

    const double began = seconds();
    for (int step = 0; step < steps; step++)
        for (int m = 0; m < count; m++) {
            Bmi *target = &models[m], *source = &models[m < count / 2 ? m + count / 2 : m - count / 2];
            double value, now;
            for (int i = 0, bytes; i < items; i++) {
                if (checks && (source->get_var_nbytes(source, names[i][0], &bytes) || bytes != 8)) return 1;
                if (source->get_value(source, names[i][0], &value) || value != value) return 1;
                if (checks && (target->get_var_nbytes(target, names[i][1], &bytes) || bytes != 8)) return 1;
                if (target->set_value(target, names[i][1], &value)) return 1;
            }
            if (checks && (target->get_current_time(target, &now) || target->get_time_step(target, &now))) return 1;
            if (target->update(target) || target->get_current_time(target, &now)) return 1;
        }
    printf("%g\n", (seconds() - began) / steps);
    return 0;
}
