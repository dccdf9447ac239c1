/* Runs two instances of a coupled model through BMI 2.0, in turns. Usage: bmi_host CONFIG
 * The model exports the rain on six reservoirs with k = 0.5 per hour, and their runoff in m/s. */
#include <dimr.h>
#include <math.h>
#include <string.h>

#include "../examples/catchment/bmi2.h"
#include "check.h"

#define CALL(model, function, ...) (model)->function(model, ##__VA_ARGS__)

static void describe(Bmi *m) {
    char text[2048], *names[] = {text};
    int number, grid, shape[2];
    double time, spacing[2];
    for (size_t i = 1; i < sizeof *m / sizeof(void *); i++) CHECK(((void **)m)[i]);
    CHECK(!CALL(m, get_input_item_count, &number) && number == 1);
    CHECK(!CALL(m, get_output_var_names, names) && strcmp(text, "outflow") == 0);
    CHECK(!CALL(m, get_var_units, "outflow", text) && strcmp(text, "m/s") == 0);
    CHECK(!CALL(m, get_var_type, "outflow", text) && strcmp(text, "double") == 0);
    CHECK(!CALL(m, get_var_nbytes, "outflow", &number) && number == 48);
    CHECK(!CALL(m, get_time_step, &time) && time == 3600 && !CALL(m, get_end_time, &time) && time == 18000);
    CHECK(!CALL(m, get_var_grid, "outflow", &grid) && !CALL(m, get_grid_shape, grid, shape) && shape[1] == 3);
    CHECK(!CALL(m, get_grid_spacing, grid, spacing) && spacing[0] == 20);
    CHECK(CALL(m, get_value, "nothing", text) && strstr(dimr_last_error(), "nothing"));
    CHECK(CALL(m, set_value, "outflow", text) && CALL(m, get_value, "outflow", NULL) && CALL(m, update_until, 1e9));
    CHECK(CALL(m, get_value_at_indices, "outflow", &time, (int[]){-1}, 1));
}

int main(int argc, char **argv) {
    CHECK(argc == 2);
    Bmi first, second, *models[] = {register_bmi(&first), register_bmi(&second)};
    CHECK(CALL(&first, update));
    for (int i = 0; i < 2; i++) CHECK(!CALL(models[i], initialize, argv[1]));
    describe(&first);

    double *lent_rain, *lent_outflow;
    CHECK(!CALL(&first, set_value_at_indices, "rain", (int[]){4}, 1, (double[]){3}));
    CHECK(!CALL(&second, get_value_ptr, "rain", (void **)&lent_rain));
    CHECK(!CALL(&second, get_value_ptr, "outflow", (void **)&lent_outflow));
    lent_rain[4] = 7;
    for (int hour = 1; hour <= 5; hour++) {
        double outflow;
        CHECK(!CALL(&first, update) && !CALL(&second, update_until, 3600.0 * hour));
        CHECK(!CALL(&first, get_value_at_indices, "outflow", &outflow, (int[]){4}, 1));
        const double exact = -expm1(-0.5 * hour) / 3.6e6;
        CHECK(fabs(outflow / (3 * exact) - 1) < 1e-13 && fabs(lent_outflow[4] / (7 * exact) - 1) < 1e-13);
    }
    for (int i = 0; i < 2; i++) CHECK(!CALL(models[i], finalize));
    CHECK(CALL(&first, finalize) && CALL(&first, update));
    return 0;
}
