/* The interface that a kernel offers to its runner: Deltares' dialect of BMI.
 *
 * Build with -fvisibility=hidden, so that these functions are all that the library exports.
 * initialize, update and finalize run in the component's workingDir and return 0 on success. */
#ifndef BMI_H
#define BMI_H

#ifdef _WIN32
#define BMI_EXPORT __declspec(dllexport)
#else
#define BMI_EXPORT __attribute__((visibility("default")))
#endif

#ifdef __cplusplus
#define BMI_API extern "C" BMI_EXPORT
#else
#define BMI_API BMI_EXPORT
#endif

enum { BMI_MAX_STRING = 1024, BMI_MAX_DIMS = 6 };

BMI_API int initialize(const char *input_file);
/* Advances by dt seconds. A follower's first dt is usually 0. */
BMI_API int update(double dt);
BMI_API int finalize(void);

BMI_API void get_start_time(double *seconds);
BMI_API void get_end_time(double *seconds);
BMI_API void get_current_time(double *seconds);
BMI_API void get_time_step(double *seconds);

/* Points *values at the kernel's own memory, which must stay in place until finalize: the runner
 * writes inputs through it. For an unknown name, leave *values alone. */
BMI_API void get_var(const char *name, void **values);

/* The rest is optional. set_var receives settings and parameters as text, and also the inputs if
 * get_var("accessType") gives "set_var". The others let a host read and write arrays. */
BMI_API void set_var(const char *name, const void *values);
BMI_API void get_var_count(int *count);
BMI_API void get_var_name(int index, char *name);
BMI_API void get_var_type(const char *name, char *type);
BMI_API void get_var_rank(const char *name, int *rank);
BMI_API void get_var_shape(const char *name, int shape[BMI_MAX_DIMS]);

#endif
