/* The least that a runner must do for a ring of the models in link.c. Usage: bare MODELS ITEMS STEPS */
#include <dlfcn.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "../../examples/catchment/bmi2.h"

typedef struct {
    char source[16], target[16];
} Item;

int main(int argc, char **argv) {
    if (argc != 4) return 2;
    const int model_count = atoi(argv[1]), item_count = atoi(argv[2]), steps = atoi(argv[3]);
    const int folder = open(".", O_RDONLY);
    Bmi *(*register_bmi)(Bmi *) = dlsym(dlopen("./liblink.so", RTLD_NOW), "register_bmi");
    Bmi *models = calloc(model_count, sizeof *models);
    Item *items = calloc(item_count, sizeof *items);
    if (!register_bmi || !models || !items) return 1;

    char file[64];
    snprintf(file, sizeof file, "%d %d", item_count, steps);
    for (int i = 0; i < item_count; i++) {
        sprintf(items[i].source, "o%d", i);
        sprintf(items[i].target, "i%d", i);
    }
    for (int m = 0; m < model_count; m++)
        if (register_bmi(&models[m])->initialize(&models[m], file)) return 1;

    for (int step = 0; step < steps; step++)
        for (int m = 0; m < model_count; m++) {
            Bmi *source = &models[m], *target = &models[(m + 1) % model_count];
            double value, now;
            for (int i = 0; i < item_count; i++) {
                if (source->get_value(source, items[i].source, &value) || value != value) return 1;
                if (target->set_value(target, items[i].target, &value)) return 1;
            }
            if (fchdir(folder) || target->update(target) || target->get_current_time(target, &now)) return 1;
        }

    for (int m = 0; m < model_count; m++) models[m].finalize(&models[m]);
    return 0;
}
