/* A host that opens libdimr with dlopen, as a GUI does, and runs the river example twice.
 * Usage: loading_host LIBRARY CONFIG */
#include <dimr.h>
#include <dlfcn.h>
#include <string.h>

#include "check.h"

#define CALL(name) ((__typeof__(name) *)dlsym(library, #name))

static double crest_in_the_flood(const char *path, int scope, const char *config) {
    void *library = dlopen(path, RTLD_NOW | scope);
    CHECK(library);
    CHECK(CALL(initialize)("absent.xml") == DIMR_ERROR_OS);
    CHECK(strstr(CALL(dimr_last_error)(), "absent.xml"));
    CHECK(CALL(initialize)(config) == DIMR_OK && CALL(update)(43200) == DIMR_OK);
    double preset = 0, *value = &preset;
    CALL(get_var)("river/unknown", (void **)&value);
    CHECK(value == &preset);
    CALL(get_var)("controller/crest_level", (void **)&value);
    const double crest = *value;
    CALL(get_var)("river/weir/upstream_level", (void **)&value);
    printf("@43200 %.17g\n", *value);
    CHECK(CALL(finalize)() == DIMR_OK && dlclose(library) == 0);
    return crest;
}

int main(int argc, char **argv) {
    CHECK(argc == 3);
    const double crest = crest_in_the_flood(argv[1], RTLD_LOCAL, argv[2]);
    CHECK(crest > 2.1 && crest < 2.4); /* 160 m3/s needs 1.77 m of head */
    CHECK(crest == crest_in_the_flood(argv[1], RTLD_GLOBAL, argv[2]));
    return 0;
}
