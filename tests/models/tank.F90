! The reservoirs of tank.c as a plain Fortran type with BMI's procedures, for shims/bmi_fortran.F90.
! Its rain is in single precision, and its grid calls fail.
#define BEGIN(f, arguments) integer function f arguments result(s); class(tank), intent(inout), target :: m
#define NAMED character(len=*), intent(in) :: name
#define NUMBER(f, T, value) BEGIN(f, (m, out)); T, intent(out) :: out; out = value; s = 0; end function
#define OF_NAME(f, T, value) BEGIN(f, (m, name, out)); NAMED; T, intent(out) :: out; out = value; s = 0; end function
#define LIST(f, value) BEGIN(f, (m, out)); character(len=*), pointer, intent(out) :: out(:); m%names = value; out => m%names; s = 0; end function
#define VALUES(f, T, action) BEGIN(f, (m, name, v)); NAMED; T, intent(inout) :: v(:); s = 0; action; end function
#define NO_GRID(f, T, shape) BEGIN(f, (m, grid, out)); integer, intent(in) :: grid; T, intent(inout) :: out shape; s = 1; end function

module tanks
  implicit none

  type tank
    double precision :: now = 0, k = 1, runoff(6) = 0
    real :: rain(6) = 0
    character(len=2048) :: names(1)
  contains
    procedure :: initialize, update, update_until, finalize, get_component_name, get_time_units, get_grid_type
    procedure :: get_input_item_count, get_output_item_count, get_input_var_names, get_output_var_names
    procedure :: get_var_grid, get_var_type, get_var_units, get_var_itemsize, get_var_nbytes, get_var_location
    procedure :: get_current_time, get_start_time, get_end_time, get_time_step
    procedure :: get_int, get_float, get_double, set_int, set_float, set_double
    generic :: get_value => get_int, get_float, get_double
    generic :: set_value => set_int, set_float, set_double
    procedure :: get_grid_rank => no_count, get_grid_size => no_count, get_grid_node_count => no_count
    procedure :: get_grid_edge_count => no_count, get_grid_face_count => no_count, get_grid_shape => no_ints
    procedure :: get_grid_spacing => no_reals, get_grid_origin => no_reals, get_grid_x => no_reals
    procedure :: get_grid_y => no_reals, get_grid_z => no_reals, get_grid_edge_nodes => no_ints
    procedure :: get_grid_face_edges => no_ints, get_grid_face_nodes => no_ints, get_grid_nodes_per_face => no_ints
  end type

contains

  BEGIN(initialize, (m, name)); NAMED; s = merge(0, 1, name == "basin"); end function
  BEGIN(update, (m)); s = m%update_until(m%now + 1); end function
  BEGIN(finalize, (m)); s = 0; end function

  BEGIN(update_until, (m, time)); double precision, intent(in) :: time
    m%runoff = m%runoff + (m%rain - m%runoff)*(1 - exp(-m%k*(time - m%now)))
    m%now = time
    s = 0
  end function

  BEGIN(get_component_name, (m, out)); character(len=*), pointer, intent(out) :: out
    m%names = "Reservoirs"
    out => m%names(1)
    s = 0
  end function

  NUMBER(get_input_item_count, integer, 1)
  NUMBER(get_output_item_count, integer, 1)
  LIST(get_input_var_names, "rain")
  LIST(get_output_var_names, "runoff")
  NUMBER(get_time_units, character(len=*), "h")
  NUMBER(get_current_time, double precision, m%now)
  NUMBER(get_start_time, double precision, 0)
  NUMBER(get_end_time, double precision, 5)
  NUMBER(get_time_step, double precision, 1)
  OF_NAME(get_var_grid, integer, 0)
  OF_NAME(get_var_type, character(len=*), merge("real            ", "double precision", name == "rain"))
  OF_NAME(get_var_units, character(len=*), "mm h-1")
  OF_NAME(get_var_location, character(len=*), "node")
  OF_NAME(get_var_itemsize, integer, merge(4, 8, name == "rain"))
  OF_NAME(get_var_nbytes, integer, merge(4, 8, name == "rain")*merge(1, 6, name == "k"))
  VALUES(get_int, integer, s = 1)
  VALUES(get_float, real, v = m%rain)
  VALUES(get_double, double precision, v = m%runoff)
  VALUES(set_int, integer, s = 1)
  VALUES(set_float, real, m%rain = v)
  VALUES(set_double, double precision, m%k = v(1))
  NO_GRID(get_grid_type, character(len=*), )
  NO_GRID(no_count, integer, )
  NO_GRID(no_ints, integer, (:))
  NO_GRID(no_reals, double precision, (:))
end module
