/* The layout of CSDMS's BMI 2.0 for C. Each function returns 0 for success, and each text has room
 * for 2048 bytes. */
#ifndef BMI2_H
#define BMI2_H

typedef struct Bmi Bmi;

struct Bmi {
    void *data;
    int (*initialize)(Bmi *self, const char *config_file);
    int (*update)(Bmi *self);
    int (*update_until)(Bmi *self, double time);
    int (*finalize)(Bmi *self);
    int (*get_component_name)(Bmi *self, char *name);
    int (*get_input_item_count)(Bmi *self, int *count);
    int (*get_output_item_count)(Bmi *self, int *count);
    int (*get_input_var_names)(Bmi *self, char **names);
    int (*get_output_var_names)(Bmi *self, char **names);
    int (*get_var_grid)(Bmi *self, const char *name, int *grid);
    int (*get_var_type)(Bmi *self, const char *name, char *type);
    int (*get_var_units)(Bmi *self, const char *name, char *units);
    int (*get_var_itemsize)(Bmi *self, const char *name, int *bytes);
    int (*get_var_nbytes)(Bmi *self, const char *name, int *bytes);
    int (*get_var_location)(Bmi *self, const char *name, char *location);
    int (*get_current_time)(Bmi *self, double *time);
    int (*get_start_time)(Bmi *self, double *time);
    int (*get_end_time)(Bmi *self, double *time);
    int (*get_time_units)(Bmi *self, char *units);
    int (*get_time_step)(Bmi *self, double *step);
    int (*get_value)(Bmi *self, const char *name, void *values);
    int (*get_value_ptr)(Bmi *self, const char *name, void **values);
    int (*get_value_at_indices)(Bmi *self, const char *name, void *values, int *indices, int count);
    int (*set_value)(Bmi *self, const char *name, void *values);
    int (*set_value_at_indices)(Bmi *self, const char *name, int *indices, int count, void *values);
    int (*get_grid_rank)(Bmi *self, int grid, int *rank);
    int (*get_grid_size)(Bmi *self, int grid, int *size);
    int (*get_grid_type)(Bmi *self, int grid, char *type);
    int (*get_grid_shape)(Bmi *self, int grid, int *shape);
    int (*get_grid_spacing)(Bmi *self, int grid, double *spacing);
    int (*get_grid_origin)(Bmi *self, int grid, double *origin);
    int (*get_grid_x)(Bmi *self, int grid, double *x);
    int (*get_grid_y)(Bmi *self, int grid, double *y);
    int (*get_grid_z)(Bmi *self, int grid, double *z);
    int (*get_grid_node_count)(Bmi *self, int grid, int *count);
    int (*get_grid_edge_count)(Bmi *self, int grid, int *count);
    int (*get_grid_face_count)(Bmi *self, int grid, int *count);
    int (*get_grid_edge_nodes)(Bmi *self, int grid, int *values);
    int (*get_grid_face_edges)(Bmi *self, int grid, int *values);
    int (*get_grid_face_nodes)(Bmi *self, int grid, int *values);
    int (*get_grid_nodes_per_face)(Bmi *self, int grid, int *values);
};

#endif
