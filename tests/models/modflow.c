/* MODFLOW 6 as a runner sees it, without its equations. It follows the lines of model.txt:
 *
 *   var NAME TYPE COUNT VALUES   a variable, with its values after initialize
 *   step LENGTH                  begins the lines of one step
 *   load NAME VALUES             prepare_time_step reads these values from the input
 *   solve NAME VALUES            do_time_step gives it these
 *   retry LENGTH                 do_time_step shortens the step
 *   show NAME                    do_time_step prints it, with the step's period
 *   diverge, exit                finalize_time_step fails; prepare_time_step ends the process
 *
 * On several ranks, rank N reads modelN.txt. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

int BMI_LENVARADDRESS = 68;
enum { MOST_VARIABLES = 64, MOST_VALUES = 256, MOST_LINES = 1024 };

typedef struct {
    char name[68], type[16];
    int count;
    union { double reals[MOST_VALUES]; int integers[MOST_VALUES]; };
} Variable;

static Variable variables[MOST_VARIABLES];
static char *lines[MOST_LINES];
static int variable_count, line_count, step_line = -1;
static double now, before, length, end;

static Variable *find(const char *name) {
    for (int i = 0; i < variable_count; i++)
        if (strcmp(variables[i].name, name) == 0) return &variables[i];
    return NULL;
}

static int is_real(const Variable *variable) { return variable->type[0] == 'D'; }
static int begins(int line, const char *word) { return strncmp(lines[line], word, strlen(word)) == 0; }

static void fill(Variable *variable, char *text) {
    for (int i = 0; i < variable->count; i++) {
        const double value = strtod(text, &text);
        if (is_real(variable)) variable->reals[i] = value;
        else variable->integers[i] = (int)value;
    }
}

static int next_step(int line) {
    while (++line < line_count && !begins(line, "step")) continue;
    return line;
}

/* Carries out the present step's lines that begin with this word, and counts them. */
static int perform(const char *word) {
    int count = 0, used;
    char name[68];
    for (int line = step_line; line < next_step(step_line); line++) {
        if (!begins(line, word)) continue;
        count++;
        if (sscanf(lines[line], "%*s %67s%n", name, &used) != 1) continue;
        Variable *variable = find(name);
        if (!variable) {
            length = atof(name);
            now = before + length;
        } else if (strcmp(word, "show") != 0) {
            fill(variable, lines[line] + used);
        } else {
            char text[8192];
            used = sprintf(text, "@%s %.17g %.17g", name, before, now);
            for (int i = 0; i < variable->count; i++) used += sprintf(text + used, " %.17g", variable->reals[i]);
            puts(text);
            fflush(stdout);
        }
    }
    return count;
}

static int start(const char *path) {
    static char text[1 << 18];
    FILE *file = fopen(path, "r");
    if (!file || line_count > 0 || fread(text, 1, sizeof text - 1, file) == 0) return 1;
    fclose(file);
    for (char *line = strtok(text, "\n"); line; line = strtok(NULL, "\n")) {
        Variable *added = &variables[variable_count];
        int used;
        lines[line_count++] = line;
        if (sscanf(line, "var %67s %15s %d%n", added->name, added->type, &added->count, &used) == 3)
            fill(&variables[variable_count++], line + used);
        sscanf(line, "end %lf", &end);
    }
    return 0;
}

int initialize(void) { return start("model.txt"); }

#ifndef SERIAL
int initialize_mpi(const int *communicator) {
    char path[32];
    (void)communicator;
    snprintf(path, sizeof path, "model%.8s.txt", getenv("OMPI_COMM_WORLD_RANK"));
    return start(path);
}
#endif

/* The clock moves here, and not when the step is solved. */
int prepare_time_step(double *ignored) {
    step_line = next_step(step_line);
    if (step_line >= line_count) abort();
    if (perform("exit")) exit(2);
    before = now;
    perform("step");
    perform("load");
    find("TDIS/ENDOFSIMULATION")->integers[0] = next_step(step_line) == line_count;
    return (void)ignored, 0;
}

int do_time_step(void) { return perform("retry"), perform("solve"), perform("show"), 0; }
int finalize_time_step(void) { return perform("diverge"); }
int update(void) { return prepare_time_step(NULL), do_time_step(), 0; }
int finalize(void) { return 0; }

int get_var_address(void) { return 1; }
int get_last_bmi_error(char *text) { return strcpy(text, "BMI Error, simulation failed to converge"), 0; }
int get_start_time(double *time) { return *time = 0, 0; }
int get_end_time(double *time) { return *time = end, 0; }
int get_current_time(double *time) { return *time = now, 0; }
int get_time_step(double *time) { return *time = length, 0; }
int get_input_item_count(int *count) { return *count = variable_count, 0; }
int get_output_item_count(int *count) { return *count = variable_count, 0; }

int get_input_var_names(char *flat) {
    for (int i = 0; i < variable_count; i++) strcpy(flat + i * BMI_LENVARADDRESS, variables[i].name);
    return 0;
}

int get_output_var_names(char *flat) { return get_input_var_names(flat); }
int get_value_ptr(const char *name, void **values) { return find(name) ? *values = find(name)->reals, 0 : 1; }
int get_var_type(const char *name, char *type) { return find(name) ? strcpy(type, find(name)->type), 0 : 1; }
int get_var_itemsize(const char *name, int *size) { return find(name) ? *size = 4 << is_real(find(name)), 0 : 1; }
int get_var_nbytes(const char *name, int *size) { return get_var_itemsize(name, size) || (*size *= find(name)->count, 0); }
