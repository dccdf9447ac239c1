/* A BMI 2.0 model that is only a clock. At its end it prints its time and a hash of the clock calls that it has had.
 * The name of its input file is "ID STEP AFTER HABIT". From the time AFTER on, it has that habit. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "../../examples/catchment/bmi2.h"

typedef struct {
    int id, is_batched;
    double now, step, after;
    char habit[32];
    unsigned long long hash;
} Metronome;
#define M ((Metronome *)self->data)

static int has(Bmi *self, const char *habit) { return M->now >= M->after && !strcmp(M->habit, habit); }

static void note(Bmi *self, char call) {
    static char last_call;
    M->is_batched |= call == 'u' && last_call == 'u';
    last_call = call;
    /* The search for global state reads one clock twice more, before its first step. */
    if (M->now > 0) M->hash = M->hash * 1000003 + (unsigned long long)call;
}

static double step_of(Bmi *self) { return has(self, "halves") ? M->step / 2 : has(self, "stepless") ? 0 : M->step; }

static int initialize(Bmi *self, const char *file) {
    self->data = calloc(1, sizeof(Metronome));
    return sscanf(file, "%d %lf %lf %31s", &M->id, &M->step, &M->after, M->habit) != 4;
}

static int move_to(Bmi *self, double time) {
    if (has(self, "fails")) return 1;
    if (has(self, "rounds")) time *= 1 + 1e-12;
    if (has(self, "overshoots")) time += M->step;
    if (has(self, "lags")) time = (M->now + time) / 2;
    if (has(self, "single")) time = (float)time;
    if (!has(self, "stalls")) M->now = time;
    return 0;
}

static int update(Bmi *self) { return note(self, 'u'), move_to(self, M->now + step_of(self)); }
static int until(Bmi *self, double time) { return note(self, 'U'), move_to(self, time); }
static int now(Bmi *self, double *time) { return note(self, 'n'), *time = M->now, has(self, "timeless"); }
static int step(Bmi *self, double *time) { return note(self, 's'), *time = step_of(self), has(self, "silent"); }
static int time_units(Bmi *self, char *text) { return (void)self, strcpy(text, "s"), 0; }
static int none(Bmi *self, int *count) { return (void)self, *count = 0, 0; }

static int finalize(Bmi *self) {
    printf("@%d %.17g %llx%s\n", M->id, M->now, M->hash, M->is_batched ? "\nbatched" : "");
    free(M);
    return fflush(stdout);
}

Bmi *register_bmi(Bmi *model) {
    *model = (Bmi){
        .initialize = initialize, .update = update, .update_until = until, .finalize = finalize,
        .get_input_item_count = none, .get_output_item_count = none,
        .get_current_time = now, .get_time_step = step, .get_time_units = time_units,
    };
    return model;
}
