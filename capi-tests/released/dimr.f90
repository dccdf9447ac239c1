! The functions of dimr.h for Fortran 2008, each with the prefix dimr_. MIT OR Apache-2.0.
! Compile this file with the host, and link libdimr. One thread at a time may use it.
!
! A function returns DIMR_OK, or else an error code and leaves the host's values as they were.
! Values are real(c_double), real(c_float), integer(c_int), logical or text, as the variable is.
! An array of any rank is passed flat. Shapes are in Fortran's order, and indices count from 1.
module dimr
  use, intrinsic :: iso_c_binding
  implicit none
  private

  public :: dimr_initialize, dimr_update, dimr_finalize, dimr_last_error, dimr_get_attribute
  public :: dimr_get_start_time, dimr_get_end_time, dimr_get_current_time, dimr_get_time_step
  public :: dimr_get_var, dimr_set_var, dimr_set_var_slice
  public :: dimr_get_var_rank, dimr_get_var_shape, dimr_get_var_type, dimr_get_var_count, dimr_get_var_name
  public :: dimr_logger, dimr_logger_callback, dimr_set_logger, dimr_set_logger_callback

  integer, parameter, public :: DIMR_OK = 0
  integer, parameter, public :: DIMR_ERROR_UNKNOWN = -1
  integer, parameter, public :: DIMR_ERROR_OS = -2
  integer, parameter, public :: DIMR_ERROR_NOT_IMPLEMENTED = -3
  integer, parameter, public :: DIMR_ERROR_INVALID_INPUT = -4
  integer, parameter, public :: DIMR_ERROR_MPI = -5
  integer, parameter, public :: DIMR_ERROR_XML = -6
  integer, parameter, public :: DIMR_ERROR_THREADS = -7
  integer, parameter :: MAX_STRING = 1024, MAX_DIMS = 6

  interface dimr_get_var
    module procedure get_scalar, get_array
  end interface

  interface dimr_set_var
    module procedure set_scalar, set_array
  end interface

  abstract interface
    subroutine dimr_logger(level, message)
      integer, intent(in) :: level
      character(*), intent(in) :: message
    end subroutine

    subroutine dimr_logger_callback(time, message, level)
      character(*), intent(in) :: time, message
      integer, intent(in) :: level
    end subroutine

    subroutine c_clock(seconds) bind(c)
      import
      real(c_double), intent(inout) :: seconds
    end subroutine

    subroutine c_text_query(name, text) bind(c)
      import
      character(kind=c_char), intent(in) :: name(*)
      character(kind=c_char), intent(inout) :: text(*)
    end subroutine

    subroutine c_ints_query(name, ints) bind(c)
      import
      character(kind=c_char), intent(in) :: name(*)
      integer(c_int), intent(inout) :: ints(*)
    end subroutine

    subroutine c_logger_setter(logger) bind(c)
      import
      type(c_funptr), value :: logger
    end subroutine
  end interface

  procedure(c_clock), bind(c, name="get_start_time") :: c_get_start_time
  procedure(c_clock), bind(c, name="get_end_time") :: c_get_end_time
  procedure(c_clock), bind(c, name="get_current_time") :: c_get_current_time
  procedure(c_clock), bind(c, name="get_time_step") :: c_get_time_step
  procedure(c_text_query), bind(c, name="get_var_type") :: c_get_var_type
  procedure(c_text_query), bind(c, name="get_attribute") :: c_get_attribute
  procedure(c_ints_query), bind(c, name="get_var_rank") :: c_get_var_rank
  procedure(c_ints_query), bind(c, name="get_var_shape") :: c_get_var_shape
  procedure(c_logger_setter), bind(c, name="set_logger") :: c_set_logger
  procedure(c_logger_setter), bind(c, name="set_logger_callback") :: c_set_logger_callback

  interface
    integer(c_int) function c_initialize(config) bind(c, name="initialize")
      import
      character(kind=c_char), intent(in) :: config(*)
    end function

    integer(c_int) function c_update(dt) bind(c, name="update")
      import
      real(c_double), value :: dt
    end function

    integer(c_int) function c_finalize() bind(c, name="finalize")
      import
    end function

    type(c_ptr) function c_last_error() bind(c, name="dimr_last_error")
      import
    end function

    integer(c_int) function c_last_status() bind(c, name="dimr_last_status")
      import
    end function

    subroutine c_get_var(name, address) bind(c, name="get_var")
      import
      character(kind=c_char), intent(in) :: name(*)
      type(c_ptr), intent(inout) :: address
    end subroutine

    subroutine c_set_var(name, bytes) bind(c, name="set_var")
      import
      character(kind=c_char), intent(in) :: name(*), bytes(*)
    end subroutine

    subroutine c_set_var_slice(name, start, count, bytes) bind(c, name="set_var_slice")
      import
      character(kind=c_char), intent(in) :: name(*), bytes(*)
      integer(c_int), intent(in) :: start(*), count(*)
    end subroutine

    subroutine c_get_var_count(count) bind(c, name="get_var_count")
      import
      integer(c_int), intent(inout) :: count
    end subroutine

    subroutine c_get_var_name(index, name) bind(c, name="get_var_name")
      import
      integer(c_int), value :: index
      character(kind=c_char), intent(inout) :: name(*)
    end subroutine

    integer(c_size_t) function c_strlen(text) bind(c, name="strlen")
      import
      type(c_ptr), value :: text
    end function
  end interface

  character(kind=c_char), parameter :: BYTES_MOLD(1) = c_null_char
  character(:), allocatable :: last_error
  procedure(dimr_logger), pointer :: host_logger => null()
  procedure(dimr_logger_callback), pointer :: host_callback => null()

contains

  integer function dimr_initialize(config) result(code)
    character(*), intent(in) :: config
    code = noted(int(c_initialize(to_c(config))))
  end function

  integer function dimr_update(dt) result(code)
    real(c_double), intent(in) :: dt
    code = noted(int(c_update(dt)))
  end function

  integer function dimr_finalize() result(code)
    code = noted(int(c_finalize()))
  end function

  !> The message of the last function of this module that failed, or an empty string.
  function dimr_last_error() result(message)
    character(:), allocatable :: message
    message = ""
    if (allocated(last_error)) message = last_error
  end function

  integer function dimr_get_attribute(name, value) result(code)
    character(*), intent(in) :: name
    character(:), allocatable, intent(inout) :: value
    character(MAX_STRING, c_char) :: buffer
    call c_get_attribute(to_c(name), buffer)
    code = take_text(buffer, value)
  end function

  integer function dimr_get_start_time(seconds) result(code)
    real(c_double), intent(inout) :: seconds
    code = read_clock(c_get_start_time, seconds)
  end function

  integer function dimr_get_end_time(seconds) result(code)
    real(c_double), intent(inout) :: seconds
    code = read_clock(c_get_end_time, seconds)
  end function

  integer function dimr_get_current_time(seconds) result(code)
    real(c_double), intent(inout) :: seconds
    code = read_clock(c_get_current_time, seconds)
  end function

  integer function dimr_get_time_step(seconds) result(code)
    real(c_double), intent(inout) :: seconds
    code = read_clock(c_get_time_step, seconds)
  end function

  integer function dimr_get_var_rank(name, rank) result(code)
    character(*), intent(in) :: name
    integer, intent(inout) :: rank
    integer(c_int) :: answer(1)
    call c_get_var_rank(to_c(name), answer)
    code = last_status()
    if (code == DIMR_OK) rank = answer(1)
  end function

  !> One extent for each dimension, so none for a scalar.
  integer function dimr_get_var_shape(name, shape) result(code)
    character(*), intent(in) :: name
    integer, allocatable, intent(inout) :: shape(:)
    integer(c_int) :: extents(MAX_DIMS)
    integer :: rank
    rank = 0
    code = dimr_get_var_rank(name, rank)
    if (code /= DIMR_OK) return
    call c_get_var_shape(to_c(name), extents)
    code = last_status()
    if (code == DIMR_OK) shape = int(extents(rank:1:-1))
  end function

  integer function dimr_get_var_type(name, type_name) result(code)
    character(*), intent(in) :: name
    character(:), allocatable, intent(inout) :: type_name
    character(MAX_STRING, c_char) :: buffer
    call c_get_var_type(to_c(name), buffer)
    code = take_text(buffer, type_name)
  end function

  integer function dimr_get_var_count(count) result(code)
    integer, intent(inout) :: count
    integer(c_int) :: answer
    call c_get_var_count(answer)
    code = last_status()
    if (code == DIMR_OK) count = answer
  end function

  integer function dimr_get_var_name(index, name) result(code)
    integer, intent(in) :: index
    character(:), allocatable, intent(inout) :: name
    character(MAX_STRING, c_char) :: buffer
    call c_get_var_name(int(max(index, 0) - 1, c_int), buffer)
    code = take_text(buffer, name)
  end function

  integer function get_scalar(name, value) result(code)
    character(*), intent(in) :: name
    class(*), intent(inout) :: value
    character(kind=c_char), pointer :: bytes(:)
    character(:), allocatable :: text
    integer :: length
    select type (value)
    type is (real(c_double))
      code = fetch(name, "double", 1, bytes)
      if (code == DIMR_OK) value = transfer(bytes, value)
    type is (real(c_float))
      code = fetch(name, "float", 1, bytes)
      if (code == DIMR_OK) value = transfer(bytes, value)
    type is (integer(c_int))
      code = fetch(name, "int", 1, bytes)
      if (code == DIMR_OK) value = transfer(bytes, value)
    type is (logical)
      code = fetch(name, "bool", 1, bytes)
      if (code == DIMR_OK) value = bytes(1) /= c_null_char
    type is (character(*))
      code = fetch(name, "char", bytes=bytes)
      if (code /= DIMR_OK) return
      text = transfer(bytes, repeat(" ", size(bytes)))
      length = len_trim(text(:index(text//c_null_char, c_null_char) - 1))
      if (length > len(value)) code = wrong_size(name, length, len(value))
      if (code == DIMR_OK) value = text(:length)
    class default
      code = unsupported(name)
    end select
  end function

  integer function get_array(name, values) result(code)
    character(*), intent(in) :: name
    class(*), intent(inout) :: values(:)
    character(kind=c_char), pointer :: bytes(:)
    select type (values)
    type is (real(c_double))
      code = fetch(name, "double", size(values), bytes)
      if (code == DIMR_OK) values = transfer(bytes, values)
    type is (real(c_float))
      code = fetch(name, "float", size(values), bytes)
      if (code == DIMR_OK) values = transfer(bytes, values)
    type is (integer(c_int))
      code = fetch(name, "int", size(values), bytes)
      if (code == DIMR_OK) values = transfer(bytes, values)
    type is (logical)
      code = fetch(name, "bool", size(values), bytes)
      if (code == DIMR_OK) values = bytes /= c_null_char
    class default
      code = unsupported(name)
    end select
  end function

  integer function set_scalar(name, value) result(code)
    character(*), intent(in) :: name
    class(*), intent(in) :: value
    class(*), allocatable :: values(:)
    select type (value)
    type is (character(*))
      code = store(name, "char", len_trim(value), transfer(trim(value), BYTES_MOLD))
    class default
      allocate (values(1), source=value)
      code = set_array(name, values)
    end select
  end function

  integer function set_array(name, values) result(code)
    character(*), intent(in) :: name
    class(*), intent(in) :: values(:)
    character(:), allocatable :: type_name
    character(kind=c_char), allocatable :: bytes(:)
    code = encode(name, values, type_name, bytes)
    if (code == DIMR_OK) code = store(name, type_name, size(values), bytes)
  end function

  integer function dimr_set_var_slice(name, start, count, values) result(code)
    character(*), intent(in) :: name
    integer, intent(in) :: start(:), count(:)
    class(*), intent(in) :: values(:)
    character(:), allocatable :: type_name
    character(kind=c_char), allocatable :: bytes(:)
    integer, allocatable :: shape(:)
    integer(c_int) :: c_start(size(start)), c_count(size(count))
    code = encode(name, values, type_name, bytes)
    if (code == DIMR_OK) code = shape_if_of_type(name, type_name, shape)
    if (code /= DIMR_OK) return
    if (size(start) /= size(shape) .or. size(count) /= size(shape)) then
      code = refuse(name, "has rank "//decimal(size(shape))//". Give a start and a count for each dimension")
    else if (any(start < 1 .or. count < 0 .or. count > shape - max(start, 1) + 1)) then
      code = refuse(name, "does not hold that slice. Count from 1, in the order of dimr_get_var_shape")
    else if (product(count) /= size(values)) then
      code = wrong_size(name, product(count), size(values))
    else
      c_start = start(size(start):1:-1) - 1
      c_count = count(size(count):1:-1)
      call c_set_var_slice(to_c(name), c_start, c_count, bytes)
      code = last_status()
    end if
  end function

  !> Without an argument it removes the logger.
  subroutine dimr_set_logger(logger)
    procedure(dimr_logger), optional :: logger
    if (present(logger)) host_logger => logger
    call c_set_logger(merge(c_funloc(relay_to_logger), c_null_funptr, present(logger)))
  end subroutine

  !> Without an argument it removes the callback.
  subroutine dimr_set_logger_callback(logger)
    procedure(dimr_logger_callback), optional :: logger
    if (present(logger)) host_callback => logger
    call c_set_logger_callback(merge(c_funloc(relay_to_callback), c_null_funptr, present(logger)))
  end subroutine

  subroutine relay_to_logger(level, message) bind(c, name="dimr_fortran_relay_to_logger")
    integer(c_int), value :: level
    type(c_ptr), value :: message
    call host_logger(int(level), from_c(message))
  end subroutine

  subroutine relay_to_callback(time, message, level) bind(c, name="dimr_fortran_relay_to_callback")
    type(c_ptr), value :: time, message
    integer(c_int), value :: level
    call host_callback(from_c(time), from_c(message), int(level))
  end subroutine

  integer function read_clock(clock, seconds) result(code)
    procedure(c_clock) :: clock
    real(c_double), intent(inout) :: seconds
    call clock(seconds)
    code = last_status()
  end function

  integer function take_text(buffer, text) result(code)
    character(*, c_char), intent(in) :: buffer
    character(:), allocatable, intent(inout) :: text
    code = last_status()
    if (code == DIMR_OK) text = buffer(:index(buffer, c_null_char) - 1)
  end function

  integer function shape_if_of_type(name, given, shape) result(code)
    character(*), intent(in) :: name, given
    integer, allocatable, intent(inout) :: shape(:)
    character(:), allocatable :: type_name
    code = dimr_get_var_shape(name, shape)
    if (code == DIMR_OK) code = dimr_get_var_type(name, type_name)
    if (code == DIMR_OK) code = same_type(name, type_name, given)
  end function

  ! The size is checked last: under MPI it may be wrong on one rank, while all must call get_var.
  integer function fetch(name, type_name, count, bytes) result(code)
    character(*), intent(in) :: name, type_name
    integer, intent(in), optional :: count
    character(kind=c_char), pointer, intent(out) :: bytes(:)
    integer, allocatable :: shape(:)
    integer(c_size_t) :: width
    type(c_ptr) :: address
    nullify (bytes)
    code = shape_if_of_type(name, type_name, shape)
    if (code /= DIMR_OK) return
    address = c_null_ptr
    call c_get_var(to_c(name), address)
    code = last_status()
    if (code /= DIMR_OK) return
    if (present(count)) then
      if (count /= product(shape)) code = wrong_size(name, product(shape), count)
    end if
    width = 1
    if (type_name == "double") width = c_sizeof(0.0_c_double)
    if (type_name == "float") width = c_sizeof(0.0_c_float)
    if (type_name == "int") width = c_sizeof(0_c_int)
    call c_f_pointer(address, bytes, [width*product(shape)])
  end function

  integer function encode(name, values, type_name, bytes) result(code)
    character(*), intent(in) :: name
    class(*), intent(in) :: values(:)
    character(:), allocatable, intent(out) :: type_name
    character(kind=c_char), allocatable, intent(out) :: bytes(:)
    code = DIMR_OK
    select type (values)
    type is (real(c_double))
      type_name = "double"
      bytes = transfer([values], BYTES_MOLD)
    type is (real(c_float))
      type_name = "float"
      bytes = transfer([values], BYTES_MOLD)
    type is (integer(c_int))
      type_name = "int"
      bytes = transfer([values], BYTES_MOLD)
    type is (logical)
      type_name = "bool"
      bytes = merge(achar(1), c_null_char, values)
    class default
      code = unsupported(name)
    end select
  end function

  integer function store(name, type_name, count, bytes) result(code)
    character(*), intent(in) :: name, type_name
    integer, intent(in) :: count
    character(kind=c_char), intent(in) :: bytes(:)
    integer, allocatable :: shape(:)
    allocate (shape(0))
    select case (name)
    case ("useMPI")
      code = same_type(name, "bool", type_name)
    case ("numRanks", "myRank", "mpiCommunicator", "debugLevel", "feedbackLevel")
      code = same_type(name, "int", type_name)
    case ("stallWarning")
      code = same_type(name, "double", type_name)
    case ("redirectFile")
      code = same_type(name, "char", type_name)
      shape = [count + 1]
    case default
      code = shape_if_of_type(name, type_name, shape)
    end select
    if (code /= DIMR_OK) return
    ! Only text may be shorter, and is padded.
    if (count > product(shape) .or. (count < product(shape) .and. type_name /= "char")) then
      code = wrong_size(name, product(shape), count)
    else
      call c_set_var(to_c(name), [bytes, spread(c_null_char, 1, product(shape) - count)])
      code = last_status()
    end if
  end function

  ! For the functions of dimr.h that return nothing.
  integer function last_status() result(code)
    code = noted(int(c_last_status()))
  end function

  integer function noted(code)
    integer, intent(in) :: code
    if (code /= DIMR_OK) last_error = from_c(c_last_error())
    noted = code
  end function

  integer function refuse(name, reason) result(code)
    character(*), intent(in) :: name, reason
    last_error = '"'//trim(name)//'" '//reason
    code = DIMR_ERROR_INVALID_INPUT
  end function

  integer function same_type(name, wanted, given) result(code)
    character(*), intent(in) :: name, wanted, given
    code = DIMR_OK
    if (wanted /= given) code = refuse(name, "is of type "//wanted//", but the argument is of type "//given)
  end function

  integer function wrong_size(name, wanted, given) result(code)
    character(*), intent(in) :: name
    integer, intent(in) :: wanted, given
    code = refuse(name, "needs a size of "//decimal(wanted)//", but the argument has "//decimal(given))
  end function

  integer function unsupported(name) result(code)
    character(*), intent(in) :: name
    code = refuse(name, "needs real(c_double), real(c_float), integer(c_int), logical or one text")
  end function

  function decimal(number) result(text)
    integer, intent(in) :: number
    character(:), allocatable :: text
    character(20) :: buffer
    write (buffer, "(i0)") number
    text = trim(buffer)
  end function

  function to_c(text)
    character(*), intent(in) :: text
    character(len_trim(text) + 1, c_char) :: to_c
    to_c = trim(text)//c_null_char
  end function

  function from_c(address) result(text)
    type(c_ptr), intent(in) :: address
    character(:), allocatable :: text
    character(kind=c_char), pointer :: bytes(:)
    call c_f_pointer(address, bytes, [c_strlen(address)])
    text = transfer(bytes, repeat(" ", size(bytes)))
  end function
end module
