! A host that runs the river example through the module dimr. Usage: fortran_host CONFIG
program fortran_host
  use, intrinsic :: iso_c_binding, only: c_double
  use dimr
  implicit none
  character(4096) :: config
  real(c_double) :: now = 0, end_time = 0
  real(c_double), allocatable :: levels(:)
  integer, allocatable :: cells(:)

  call get_command_argument(1, config)
  call check(dimr_initialize(config))
  call check(dimr_get_end_time(end_time))
  call check(dimr_get_var_shape("river/water_level", cells))
  allocate (levels(cells(1)))
  do while (now < end_time)
    call check(dimr_update(7200.0_c_double))
    call check(dimr_get_current_time(now))
    call check(dimr_get_var("river/water_level", levels))
    print "('@', f0.0, es25.17)", now, levels(size(levels))
  end do
  call check(dimr_finalize())

contains

  subroutine check(code)
    integer, intent(in) :: code
    if (code == DIMR_OK) return
    print "(a)", dimr_last_error()
    error stop
  end subroutine
end program
