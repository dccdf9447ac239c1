/*
 * libdimr: runs a coupled model from its DIMR configuration. MIT OR Apache-2.0.
 *
 * A process has one run at a time: initialize, any number of updates, finalize.
 * Any pointer may be NULL, and any call may come at any time. A call that fails leaves its outputs
 * as they were, logs why, and keeps the message for dimr_last_error. Calls from several threads
 * take turns. The working directory is the same after every call, but changes during one.
 */

#ifndef DIMR_H
#define DIMR_H

/* Generated from src/capi by build.rs. Do not edit. */

/**
 * Success.
 */
#define DIMR_OK 0

/**
 * A kernel failed, or the cause is unknown.
 */
#define DIMR_ERROR_UNKNOWN -1

/**
 * A file, folder or library could not be opened.
 */
#define DIMR_ERROR_OS -2

/**
 * A kernel lacks an export, or the configuration asks for a feature that this version lacks.
 */
#define DIMR_ERROR_NOT_IMPLEMENTED -3

/**
 * The configuration or an argument is wrong, or the call came out of order.
 */
#define DIMR_ERROR_INVALID_INPUT -4

/**
 * MPI is needed and cannot be used.
 */
#define DIMR_ERROR_MPI -5

/**
 * The configuration is not well-formed XML.
 */
#define DIMR_ERROR_XML -6

/**
 * DIMR's code for a failure of threads. This library never returns it.
 */
#define DIMR_ERROR_THREADS -7

/**
 * The size of every buffer that receives text, in bytes.
 */
#define DIMR_MAX_STRING 1024

/**
 * The number of ints that `get_var_shape` writes.
 */
#define DIMR_MAX_DIMS 6

/**
 * The struct of that name in CSDMS's `bmi.h`, which the host includes.
 */
typedef struct Bmi Bmi;

/**
 * Receives a message and its level: 0 all, 1 debug, 2 info, 3 warning, 4 error, 5 fatal.
 */
typedef void (*DimrLogger)(int level, const char *message);

/**
 * Receives the local time, a message and its level. The strings last until it returns.
 */
typedef void (*DimrLoggerCallback)(char *time, char *message, unsigned int level);

#ifdef __cplusplus
extern "C" {
#endif // __cplusplus

/**
 * Fills `model` with the functions of BMI 2.0, and returns it.
 *
 * Its `initialize` takes a configuration, and publishes the variables of its `<export>`. Times are
 * in seconds. Its `finalize` frees the instance. A process may have several, beside the one run of
 * the other functions. A function returns 0 or 1, and `dimr_last_error` tells why.
 *
 * # Safety
 * `model` has room for a `struct Bmi`.
 */
struct Bmi *register_bmi(struct Bmi *model);

/**
 * Writes the start time of the first block's master, in seconds.
 *
 * # Safety
 * `seconds` has room for a double.
 */
void get_start_time(double *seconds);

/**
 * Writes the end time of the first block's master, in seconds.
 *
 * # Safety
 * `seconds` has room for a double.
 */
void get_end_time(double *seconds);

/**
 * Writes the current time of the first block's master, in seconds.
 *
 * # Safety
 * `seconds` has room for a double.
 */
void get_current_time(double *seconds);

/**
 * Writes the time step of the first block's master, in seconds.
 *
 * # Safety
 * `seconds` has room for a double.
 */
void get_time_step(double *seconds);

/**
 * Reads the configuration (`-` is standard input), loads every kernel and starts the first block.
 *
 * Returns `DIMR_OK` or an error code. After a failure no kernel is left running.
 *
 * # Safety
 * `config` is a C string.
 */
int initialize(const char *config);

/**
 * Advances the first block by `dt` seconds. A negative `dt` means one time step of the master.
 *
 * Returns `DIMR_OK` or an error code. After a kernel has failed, call `finalize`.
 */
int update(double dt);

/**
 * Finalizes the first block and, unless it has failed, runs each later block from start to end.
 *
 * Returns `DIMR_OK`, also without a run, or an error code. Either way `initialize` may follow.
 */
int finalize(void);

/**
 * Sends every message at `debugLevel` or above to `logger` too. NULL removes it.
 *
 * # Safety
 * `logger` stays callable until it is replaced.
 */
void set_logger(DimrLogger logger);

/**
 * Sends every message at `feedbackLevel` or above to `logger`, as Delta Shell expects. NULL
 * removes it.
 *
 * # Safety
 * `logger` stays callable until it is replaced.
 */
void set_logger_callback(DimrLoggerCallback logger);

/**
 * Does nothing. DIMR's own program calls it with a C++ object.
 */
void set_dimr_logger(void *logger);

/**
 * The message of the last call that failed, in UTF-8, or an empty string. Never NULL.
 *
 * The string lasts until this thread calls this function again.
 */
const char *dimr_last_error(void);

/**
 * `DIMR_OK` or the error code of this thread's last call, also of one that returns nothing.
 *
 * This function and `dimr_last_error` do not count as calls.
 */
int dimr_last_status(void);

/**
 * Points `*ptr` at a copy of the whole variable. An unknown name leaves `*ptr` as it was.
 *
 * Each name has its own copy, valid until the next `update` or `finalize`. Writing to it changes
 * nothing in the model: use `set_var`.
 *
 * Under MPI, all ranks must call this, and each `get_var_*`, together.
 *
 * # Safety
 * `name` is a C string, and `ptr` has room for a pointer.
 */
void get_var(const char *name, void **ptr);

/**
 * Writes a whole variable, or one of the runner's keys, which may come before `initialize`.
 *
 * The keys are `useMPI` (one byte); `numRanks`, `myRank`, `mpiCommunicator` (a Fortran handle),
 * `isolate`, `debugLevel` and `feedbackLevel` (int); `stallWarning` (double, seconds); and
 * `redirectFile` (the log's path, or `stdout/stderr`).
 *
 * Under MPI it writes to the calling rank only, and waits for no other.
 *
 * # Safety
 * `name` is a C string. `ptr` points to as many values as `get_var_shape` reports, of the type
 * that `get_var_type` reports.
 */
void set_var(const char *name, const void *ptr);

/**
 * Writes a box within a variable. `start` counts from 0; both are in the order of its shape.
 *
 * # Safety
 * `name` is a C string, `start` and `count` hold an int for each dimension, and `ptr` points to
 * the values of the box in C order.
 */
void set_var_slice(const char *name, const int *start, const int *count, const void *ptr);

/**
 * Writes the number of dimensions of a variable: 0 for a scalar.
 *
 * # Safety
 * `name` is a C string, and `rank` has room for an int.
 */
void get_var_rank(const char *name, int *rank);

/**
 * Writes the extents of a variable, slowest first, padded with zeros.
 *
 * # Safety
 * `name` is a C string, and `shape` has room for `DIMR_MAX_DIMS` ints.
 */
void get_var_shape(const char *name, int *shape);

/**
 * Writes the type of a variable: `double`, `float`, `int`, `bool` or `char`.
 *
 * # Safety
 * `name` is a C string, and `type_name` has room for `DIMR_MAX_STRING` bytes.
 */
void get_var_type(const char *name, char *type_name);

/**
 * Writes the number of variables that a coupler names or a running kernel lists.
 *
 * # Safety
 * `count` has room for an int.
 */
void get_var_count(int *count);

/**
 * Writes the name of a variable. `index` counts from 0.
 *
 * # Safety
 * `name` has room for `DIMR_MAX_STRING` bytes.
 */
void get_var_name(int index, char *name);

/**
 * Writes an attribute of the library. The only one is `version`.
 *
 * # Safety
 * `name` is a C string, and `value` has room for `DIMR_MAX_STRING` bytes.
 */
void get_attribute(const char *name, char *value);

#ifdef __cplusplus
}  // extern "C"
#endif  // __cplusplus

#endif  /* DIMR_H */
