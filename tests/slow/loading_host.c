/* loading_host LIBRARY CONFIGURATION: loads a libdimr.so and runs the configuration for an hour. */
#include <dlfcn.h>
#include <stdio.h>

int main(int count, char **arguments) {
    if (count != 3) return 2;
    void *dimr = dlopen(arguments[1], RTLD_NOW);
    if (!dimr) {
        puts(dlerror());
        return 2;
    }
    int (*initialize)(const char *) = dlsym(dimr, "initialize");
    int (*update)(double) = dlsym(dimr, "update");
    int (*finalize)(void) = dlsym(dimr, "finalize");
    return initialize(arguments[2]) || update(3600) || finalize();
}
