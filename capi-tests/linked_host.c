/* A host linked against libdimr. It runs the river example, then makes calls in a seeded random
 * order with NULL and unknown arguments. Usage: linked_host CONFIG */
#include <dimr.h>
#include <math.h>
#include <string.h>
#include <unistd.h>

#include "check.h"

#define COUNT(array) (sizeof(array) / sizeof *(array))
#define ANY(array) (array)[(size_t)rand() % COUNT(array)]
#define OR_NULL(pointer) (rand() % 5 ? (pointer) : NULL)

static int messages;

static void logger(int level, const char *message) {
    CHECK(level >= 0 && level <= 5 && strlen(message) > 0);
    messages++;
}

static void feedback(char *time, char *message, unsigned level) {
    CHECK(strlen(time) == 23);
    logger((int)level, message);
}

static void run_the_example(const char *config) {
    char before[4096], after[4096];
    double end = 0, now = 0, *level = NULL;
    CHECK(getcwd(before, sizeof before));
    CHECK(initialize(config) == DIMR_OK);
    get_end_time(&end);
    while (now < end) {
        CHECK(update(7200) == DIMR_OK);
        get_current_time(&now);
        get_var("river/water_level", (void **)&level);
        CHECK(level);
        printf("@%g %.17g\n", now, level[49]);
    }
    CHECK(now == 86400 && finalize() == DIMR_OK);
    CHECK(getcwd(after, sizeof after) && strcmp(before, after) == 0);
}

static void call_at_random(const char *config) {
    static char long_name[5000] = "river/";
    memset(long_name + 6, 'x', sizeof long_name - 7);
    const char *configs[] = {config, config, config, NULL, "", "absent.xml", "/", "\xff"};
    const char *names[] = {
        NULL, "", "/", "river", "river/", "/x", "nobody/x", "river/unknown", "river/\xff",
        long_name, "version", "river/water_level", "river/weir/crest_level", "controller/setpoint",
        "controller/unknown"};
    const double intervals[] = {0, 1, 60, -1, NAN, -INFINITY, 1e-300};
    const int numbers[] = {0, 1, 2, -1, 50, 2147483647, -2147483647 - 1};
    void (*clocks[])(double *) = {get_start_time, get_end_time, get_current_time, get_time_step};
    double values[50], time;
    for (size_t i = 0; i < COUNT(values); i++) values[i] = 4;
    char text[DIMR_MAX_STRING];
    int shape[DIMR_MAX_DIMS], number, running = 0, updates = 0;
    void *pointer;

    for (int call = 0; call < 20000; call++) {
        const int start = ANY(numbers), count = ANY(numbers);
        switch (rand() % 16) {
        case 0: {
            const char *chosen = ANY(configs);
            const int started = initialize(chosen) == DIMR_OK;
            CHECK(started == (!running && chosen == config));
            running |= started;
            break;
        }
        case 1:
            if (rand() % 8) break;
            CHECK(finalize() == DIMR_OK);
            running = 0;
            break;
        case 2: {
            const int code = update(ANY(intervals));
            CHECK(running || code == DIMR_ERROR_INVALID_INPUT);
            updates += code == DIMR_OK;
            break;
        }
        case 3: ANY(clocks)(OR_NULL(&time)); break;
        case 4: get_var(ANY(names), OR_NULL(&pointer)); break;
        case 5: set_var(ANY(names), OR_NULL(values)); break;
        case 6: set_var_slice(ANY(names), OR_NULL(&start), OR_NULL(&count), OR_NULL(values)); break;
        case 7: get_var_rank(ANY(names), OR_NULL(&number)); break;
        case 8: get_var_shape(ANY(names), OR_NULL(shape)); break;
        case 9: get_var_type(ANY(names), OR_NULL(text)); break;
        case 10: get_var_count(OR_NULL(&number)); break;
        case 11: get_var_name(start, OR_NULL(text)); break;
        case 12: get_attribute(ANY(names), OR_NULL(text)); break;
        case 13: set_logger(OR_NULL(logger)), set_logger_callback(OR_NULL(feedback)); break;
        case 14: set_var(rand() % 2 ? "debugLevel" : "feedbackLevel", OR_NULL(&start)); break;
        default: set_dimr_logger(OR_NULL(text)); CHECK(dimr_last_error() != NULL);
        }
    }
    CHECK(finalize() == DIMR_OK && updates > 100 && messages > 100);
}

int main(int argc, char **argv) {
    CHECK(argc == 2);
    run_the_example(argv[1]);
    srand(1);
    call_at_random(argv[1]);
    return 0;
}
