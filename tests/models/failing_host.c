// A host that runs dimr_config.xml with isolated kernels, which must fail, and then sound.xml, which must not.
#include <dlfcn.h>
#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <sys/wait.h>

static void *dimr;

static int run(const char *file) {
    const int isolate = 1;
    ((void (*)(const char *, const void *))dlsym(dimr, "set_var"))("isolate", &isolate);
    int status = ((int (*)(const char *))dlsym(dimr, "initialize"))(file);
    if (!status) status = ((int (*)(double))dlsym(dimr, "update"))(18000);
    if (status) printf("@cause %s\n", ((const char *(*)(void))dlsym(dimr, "dimr_last_error"))());
    const int finalized = ((int (*)(void))dlsym(dimr, "finalize"))();
    if (finalized && !status) printf("@cause %s\n", ((const char *(*)(void))dlsym(dimr, "dimr_last_error"))());
    return status || finalized;
}

static int has_shared_memory(void) {
    char line[4096];
    FILE *maps = fopen("/proc/self/maps", "r");
    while (fgets(line, sizeof line, maps))
        if (strstr(line, "memfd:dimr")) return 1;
    return 0;
}

int main(int count, char **words) {
    if (count != 2 || !(dimr = dlopen(words[1], RTLD_NOW))) return 2;
    if (!run("dimr_config.xml")) return 3;
    if (run("sound.xml")) return 4;
    if (waitpid(-1, NULL, WNOHANG) != -1 || errno != ECHILD) return 5;
    return has_shared_memory() ? 6 : 0;
}
