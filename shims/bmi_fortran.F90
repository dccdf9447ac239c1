! Gives a plain CSDMS Fortran model the C functions that <interface>bmi-fortran calls. They are those
! of ngen's ISO C binding. Build it with the model's own compiler, and name its module and type:
!
!   gfortran -shared -fPIC -ffree-line-length-none -DMODEL_MODULE=bmiheatf -DMODEL_TYPE=bmi_heat \
!       -I MODULES bmi_fortran.F90 -lbmiheatf -lbmif -o libheat.so

#define BEGIN(f, arguments) integer(c_int) function f arguments bind(C) result(status); type(c_ptr), intent(in) :: handle; type(MODEL_TYPE), pointer :: m
#define MODEL call c_f_pointer(handle, m)
#define NAMED character(kind=c_char), intent(in) :: name(*)
#define ON_GRID integer(c_int), intent(in) :: grid

#define NUMBER(f, T) BEGIN(f, (handle, out)); T, intent(out) :: out; MODEL; status = m%f(out); end function
#define NAMED_NUMBER(f) BEGIN(f, (handle, name, out)); NAMED; integer(c_int), intent(out) :: out; MODEL; status = m%f(text_of(name), out); end function
#define GRID_NUMBER(f) BEGIN(f, (handle, grid, out)); ON_GRID; integer(c_int), intent(out) :: out; MODEL; status = m%f(grid, out); end function
#define TEXT_OUT character(kind=c_char), intent(out) :: out(*); character(len=text_length) :: text
#define NAMED_TEXT(f) BEGIN(f, (handle, name, out)); NAMED; TEXT_OUT; MODEL; text = ""; status = m%f(text_of(name), text); call write_text(text, out); end function
#define NAME_LIST(f) BEGIN(f, (handle, out)); type(c_ptr), intent(in) :: out(*); character(len=text_length), pointer :: list(:); MODEL; status = m%f(list); if (status == 0) call write_list(list, out); end function
#define VALUES(f, generic, T) BEGIN(f, (handle, name, values)); NAMED; T, intent(inout) :: values(*); integer :: n; MODEL; n = count_of(m, text_of(name)); status = 1; if (n >= 0) status = m%generic(text_of(name), values(:n)); end function
#define GRID_VALUES(f, T, length) BEGIN(f, (handle, grid, values)); ON_GRID; T, intent(out) :: values(*); integer :: n; MODEL; n = length; status = 1; if (n >= 0) status = m%f(grid, values(:n)); end function

module dimr_bmi_shim
  use, intrinsic :: iso_c_binding
  use MODEL_MODULE, only: MODEL_TYPE
  implicit none

  integer, parameter :: text_length = 2048
  integer, parameter :: of_rank = 1, of_size = 2, of_nodes = 3, of_edges = 4, of_faces = 5
  ! Tells dimr that get_grid_edge_nodes has all the room that it needs.
  integer(c_int), bind(C, name="dimr_shim_version") :: version = 1

contains

  integer(c_int) function register_bmi(handle) bind(C) result(status)
    type(c_ptr), intent(out) :: handle
    type(MODEL_TYPE), pointer :: m
    allocate (m, stat=status)
    if (status == 0) handle = c_loc(m)
  end function

  BEGIN(initialize, (handle, name)); NAMED; MODEL
    status = m%initialize(text_of(name))
  end function

  BEGIN(update, (handle)); MODEL
    status = m%update()
  end function

  BEGIN(update_until, (handle, time)); real(c_double), intent(in) :: time; MODEL
    status = m%update_until(time)
  end function

  BEGIN(finalize, (handle)); MODEL
    status = m%finalize()
    deallocate (m)
  end function

  BEGIN(get_component_name, (handle, out)); character(kind=c_char), intent(out) :: out(*)
    character(len=text_length), pointer :: text; MODEL
    status = m%get_component_name(text)
    if (status == 0) call write_text(text, out)
  end function

  BEGIN(get_time_units, (handle, out)); TEXT_OUT; MODEL
    text = ""
    status = m%get_time_units(text)
    call write_text(text, out)
  end function

  BEGIN(get_grid_type, (handle, grid, out)); ON_GRID; TEXT_OUT; MODEL
    text = ""
    status = m%get_grid_type(grid, text)
    call write_text(text, out)
  end function

  NUMBER(get_input_item_count, integer(c_int))
  NUMBER(get_output_item_count, integer(c_int))
  NAME_LIST(get_input_var_names)
  NAME_LIST(get_output_var_names)
  NAMED_NUMBER(get_var_grid)
  NAMED_TEXT(get_var_type)
  NAMED_TEXT(get_var_units)
  NAMED_NUMBER(get_var_itemsize)
  NAMED_NUMBER(get_var_nbytes)
  NAMED_TEXT(get_var_location)
  NUMBER(get_current_time, real(c_double))
  NUMBER(get_start_time, real(c_double))
  NUMBER(get_end_time, real(c_double))
  NUMBER(get_time_step, real(c_double))
  VALUES(get_value_int, get_value, integer(c_int))
  VALUES(get_value_float, get_value, real(c_float))
  VALUES(get_value_double, get_value, real(c_double))
  VALUES(set_value_int, set_value, integer(c_int))
  VALUES(set_value_float, set_value, real(c_float))
  VALUES(set_value_double, set_value, real(c_double))
  GRID_NUMBER(get_grid_rank)
  GRID_NUMBER(get_grid_size)
  GRID_VALUES(get_grid_shape, integer(c_int), counted(m, grid, of_rank))
  GRID_VALUES(get_grid_spacing, real(c_double), counted(m, grid, of_rank))
  GRID_VALUES(get_grid_origin, real(c_double), counted(m, grid, of_rank))
  GRID_VALUES(get_grid_x, real(c_double), axis_length(m, grid, 1))
  GRID_VALUES(get_grid_y, real(c_double), axis_length(m, grid, 2))
  GRID_VALUES(get_grid_z, real(c_double), axis_length(m, grid, 3))
  GRID_NUMBER(get_grid_node_count)
  GRID_NUMBER(get_grid_edge_count)
  GRID_NUMBER(get_grid_face_count)
  GRID_VALUES(get_grid_edge_nodes, integer(c_int), 2*counted(m, grid, of_edges))
  GRID_VALUES(get_grid_face_edges, integer(c_int), corner_count(m, grid))
  GRID_VALUES(get_grid_face_nodes, integer(c_int), corner_count(m, grid))
  GRID_VALUES(get_grid_nodes_per_face, integer(c_int), counted(m, grid, of_faces))

  function text_of(string) result(text)
    character(kind=c_char), intent(in) :: string(*)
    character(len=:), allocatable :: text
    integer :: n
    n = 0
    do while (string(n + 1) /= c_null_char)
      n = n + 1
    end do
    allocate (character(len=n) :: text)
    if (n > 0) text = transfer(string(:n), text)
  end function

  subroutine write_text(text, out)
    character(len=*), intent(in) :: text
    character(kind=c_char), intent(out) :: out(*)
    integer :: i, n
    n = min(len_trim(text), text_length - 1)
    out(:n + 1) = [character(kind=c_char) :: (text(i:i), i=1, n), c_null_char]
  end subroutine

  subroutine write_list(list, out)
    character(len=*), intent(in) :: list(:)
    type(c_ptr), intent(in) :: out(*)
    character(kind=c_char), pointer :: room(:)
    integer :: i
    do i = 1, size(list)
      call c_f_pointer(out(i), room, [text_length])
      call write_text(list(i), room)
    end do
  end subroutine

  ! This and the next three are negative if the model does not tell.
  integer function count_of(m, name) result(n)
    type(MODEL_TYPE), intent(inout) :: m
    character(len=*), intent(in) :: name
    integer :: bytes, width
    n = -1
    if (m%get_var_nbytes(name, bytes) /= 0) return
    if (m%get_var_itemsize(name, width) /= 0) return
    if (width > 0) n = bytes/width
  end function

  integer function counted(m, grid, what) result(n)
    type(MODEL_TYPE), intent(inout) :: m
    integer, intent(in) :: grid, what
    integer :: status
    select case (what)
    case (of_rank); status = m%get_grid_rank(grid, n)
    case (of_size); status = m%get_grid_size(grid, n)
    case (of_nodes); status = m%get_grid_node_count(grid, n)
    case (of_edges); status = m%get_grid_edge_count(grid, n)
    case default; status = m%get_grid_face_count(grid, n)
    end select
    if (status /= 0) n = -1
  end function

  integer function axis_length(m, grid, axis) result(n)
    type(MODEL_TYPE), intent(inout) :: m
    integer, intent(in) :: grid, axis
    character(len=text_length) :: kind
    integer, allocatable :: extents(:)
    n = -1
    if (m%get_grid_type(grid, kind) /= 0) return
    if (kind == "rectilinear" .or. kind == "uniform_rectilinear") then
      allocate (extents(counted(m, grid, of_rank)))
      if (axis > size(extents)) return
      if (m%get_grid_shape(grid, extents) == 0) n = extents(size(extents) + 1 - axis)
    else
      n = counted(m, grid, merge(of_nodes, of_size, kind == "unstructured"))
    end if
  end function

  integer function corner_count(m, grid) result(n)
    type(MODEL_TYPE), intent(inout) :: m
    integer, intent(in) :: grid
    integer, allocatable :: corners(:)
    n = counted(m, grid, of_faces)
    if (n < 0) return
    allocate (corners(n))
    n = -1
    if (m%get_grid_nodes_per_face(grid, corners) == 0) n = sum(corners)
  end function
end module
