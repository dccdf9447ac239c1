/* Uses every function and constant of the header beside it. */
#include <stdbool.h>
#include <string.h>

#include "../check.h"
#include "dimr.h"

struct Bmi {
    void *data;
    int (*initialize)(Bmi *, const char *);
    int (*update)(Bmi *);
    int (*update_until)(Bmi *, double);
    int (*finalize)(Bmi *);
    void (*others[37])(void);
};

static int logged, fed_back;

static void logger(int level, const char *message) { logged += level == 4 && strstr(message, "nothing"); }

static void feedback(char *time, char *message, unsigned level) {
    fed_back += *time && level == 4 && strstr(message, "nothing");
}

static void *values_of(const char *name) {
    void *values = NULL;
    get_var(name, &values);
    return values;
}

static double read_clock(void (*clock)(double *)) {
    double seconds = -1;
    clock(&seconds);
    return seconds;
}

static int code_of(const char *config) {
    FILE *file = fopen("wrong.xml", "w");
    CHECK(file && fputs(config, file) >= 0 && fclose(file) == 0);
    return initialize("wrong.xml");
}

static void errors(void) {
    CHECK(*dimr_last_error() == '\0' && update(1) == DIMR_ERROR_INVALID_INPUT);
    CHECK(initialize("absent.xml") == DIMR_ERROR_OS && strstr(dimr_last_error(), "absent.xml"));
    CHECK(code_of("<dimrConfig>") == DIMR_ERROR_XML);
    CHECK(code_of("<dimrConfig><component name='a'><library>hollow</library></component></dimrConfig>") ==
          DIMR_ERROR_NOT_IMPLEMENTED);
    set_var("useMPI", &(bool){true});
    set_var("numRanks", &(int){2});
    CHECK(initialize("dimr_config.xml") == DIMR_ERROR_MPI);
    set_var("useMPI", &(bool){false});
    set_var("numRanks", &(int){1});
    set_var("myRank", &(int){0});
    _Static_assert(DIMR_ERROR_THREADS == -7, "no call returns it");
}

static void variables(void) {
    /* Each buffer has one more place, which must stay as it is. */
    char text[DIMR_MAX_STRING + 1] = {[DIMR_MAX_STRING] = '!'};
    int number = 0, shape[DIMR_MAX_DIMS + 1], has_grid = 0;
    memset(shape, -1, sizeof shape);
    get_var_count(&number);
    CHECK(number == 5);
    for (int i = 0; i < number; i++) get_var_name(i, text), has_grid += strcmp(text, "a/grid") == 0;
    get_var_rank("a/grid", &number);
    get_var_shape("a/grid", shape);
    CHECK(has_grid == 1 && number == 2 && memcmp(shape, (int[]){2, 3, 0, 0, 0, 0, -1}, sizeof shape) == 0);
    const char *types[][2] = {
        {"a/level", "double"}, {"a/depths", "float"}, {"a/grid", "int"}, {"a/wet", "bool"}, {"a/label", "char"}};
    for (int i = 0; i < 5; i++) {
        get_var_type(types[i][0], text);
        CHECK(strcmp(text, types[i][1]) == 0);
    }
    get_attribute("version", text);
    CHECK(sscanf(text, "%*d.%*d.%d", &number) == 1 && text[DIMR_MAX_STRING] == '!');

    CHECK(*(double *)values_of("a/level") == 1.5);
    set_var("a/level", &(double){2.5});
    CHECK(*(double *)values_of("a/level") == 2.5);
    for (int attempt = 0; attempt < 2; attempt++) {
        set_var("a/absent", &(double){0});
        CHECK(dimr_last_status() == DIMR_ERROR_INVALID_INPUT);
    }
    set_var_slice("a/grid", (int[]){0, 1}, (int[]){2, 1}, (int[]){20, 50});
    CHECK(dimr_last_status() == DIMR_OK);
    CHECK(memcmp(values_of("a/grid"), (int[]){1, 20, 3, 4, 50, 6}, 6 * sizeof(int)) == 0);
}

static void loggers(void) {
    set_dimr_logger(&logged);
    set_logger((DimrLogger){logger});
    set_logger_callback((DimrLoggerCallback){feedback});
    CHECK(!values_of("a/nothing") && logged == 1 && fed_back == 1);
    set_var("debugLevel", &(int){5});
    CHECK(!values_of("a/nothing") && logged == 1 && fed_back == 2);
    set_var("debugLevel", &(int){4});
    set_var("feedbackLevel", &(int){5});
    CHECK(!values_of("a/nothing") && logged == 2 && fed_back == 2);
    set_var("feedbackLevel", &(int){4});
    set_logger(NULL);
    set_logger_callback(NULL);
    CHECK(!values_of("a/nothing") && logged == 2 && fed_back == 2);
}

static void as_a_model(void) {
    Bmi models[2] = {0};
    CHECK(register_bmi(models) == models && models->others[36] && !models[1].data && !models[1].initialize);
    CHECK(models->initialize(models, "dimr_config.xml") == 0 && models->update(models) == 0);
    CHECK(models->update_until(models, 30) == 0 && models->update_until(models, 20) == 1);
    CHECK(models->finalize(models) == 0);
}

int main(void) {
    errors();
    set_var("redirectFile", "host.log");
    CHECK(initialize("dimr_config.xml") == DIMR_OK && remove("host.log") == 0);
    CHECK(read_clock(get_start_time) == 10 && read_clock(get_end_time) == 1000 && read_clock(get_time_step) == 5);
    CHECK(update(20) == DIMR_OK && update(-1) == DIMR_OK && read_clock(get_current_time) == 35);
    variables();
    loggers();
    CHECK(update(13) == DIMR_ERROR_UNKNOWN && finalize() == DIMR_OK);
    as_a_model();
    return 0;
}
