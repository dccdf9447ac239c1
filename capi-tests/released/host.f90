! Uses every name of the module beside it.
program host
  use, intrinsic :: iso_c_binding, only: c_double, c_float
  use dimr
  implicit none
  procedure(dimr_logger) :: logger
  procedure(dimr_logger_callback) :: feedback

  call before_a_run()
  call ok(dimr_initialize(config="dimr_config.xml  "))
  call clock()
  call descriptions()
  call numbers()
  call slices()
  call truths_and_text()
  call loggers()
  call check(dimr_update(13.0_c_double) == DIMR_ERROR_UNKNOWN, "a kernel fails")
  call ok(dimr_finalize())

contains

  subroutine check(condition, what)
    logical, intent(in) :: condition
    character(*), intent(in) :: what
    if (condition) return
    print "(4a)", "not so: ", what, "; last error: ", dimr_last_error()
    error stop
  end subroutine

  subroutine ok(code)
    integer, intent(in) :: code
    call check(code == DIMR_OK, "the call succeeds")
  end subroutine

  subroutine refused(code, words)
    integer, intent(in) :: code
    character(*), intent(in) :: words
    call check(index(dimr_last_error(), words) > 0, "the message has "//words)
    call check(code == DIMR_ERROR_INVALID_INPUT, "refused with "//words)
  end subroutine

  subroutine before_a_run()
    real(c_double) :: now = 7
    call check(len(dimr_last_error()) == 0, "no error yet")
    call check(all([DIMR_ERROR_NOT_IMPLEMENTED, DIMR_ERROR_MPI, DIMR_ERROR_XML, DIMR_ERROR_THREADS] &
                   == [-3, -5, -6, -7]), "the codes are those of C")
    call check(dimr_initialize("absent.xml") == DIMR_ERROR_OS, "no such file")
    call refused(dimr_get_current_time(now), "initialize")
    call check(nint(now) == 7, "a failure keeps the time")
    call ok(dimr_set_var("useMPI", .false.))
    call ok(dimr_set_var("numRanks", 1))
    call ok(dimr_set_var("redirectFile", "host.log  "))
    call refused(dimr_set_var("useMPI", 1), "bool")
    call refused(dimr_set_var("stallWarning", -1.0_c_double), "stallWarning")
    call ok(dimr_set_var("stallWarning", 60.0_c_double))
  end subroutine

  subroutine clock()
    real(c_double) :: times(4) = 0
    logical :: has_log
    inquire (file="host.log", exist=has_log)
    call check(has_log, "the log is redirected")
    call ok(dimr_update(dt=20.0_c_double))
    call ok(dimr_get_start_time(seconds=times(1)))
    call ok(dimr_get_end_time(seconds=times(2)))
    call ok(dimr_get_current_time(seconds=times(3)))
    call ok(dimr_get_time_step(seconds=times(4)))
    call check(all(nint(times) == [10, 1000, 30, 5]), "the clock")
  end subroutine

  subroutine descriptions()
    character(:), allocatable :: text, names
    integer, allocatable :: extents(:)
    integer :: number = 0, i
    call ok(dimr_get_attribute(name="version", value=text))
    call check(index(text, ".") > 1, "a version")
    call ok(dimr_get_var_count(count=number))
    names = ""
    do i = 1, number
      call ok(dimr_get_var_name(index=i, name=text))
      names = names//text//","
    end do
    call check(len(names) == 38 .and. index(names, "a/grid,") > 0, "five names")
    call refused(dimr_get_var_name(0, text), "index")
    call ok(dimr_get_var_type(name="a/grid", type_name=text))
    call ok(dimr_get_var_rank(name="a/grid", rank=number))
    call ok(dimr_get_var_shape(name="a/grid", shape=extents))
    call check(text == "int" .and. number == 2 .and. all(extents == [3, 2]), "the grid, in Fortran's order")
    call ok(dimr_get_var_shape("a/level", extents))
    call check(size(extents) == 0, "a scalar has no extents")
  end subroutine

  subroutine numbers()
    real(c_double) :: level = 0
    real(c_float) :: depths(6) = 9
    call ok(dimr_set_var(name="a/level", value=2.5_c_double))
    call ok(dimr_get_var(name="a/level", value=level))
    call ok(dimr_get_var(name="a/depths", values=depths(1::2)))
    call check(all(nint(4*depths) == [1, 36, 2, 36, 3, 36]), "a section is read into")
    call ok(dimr_set_var(name="a/depths", values=depths(5:1:-2)))
    call ok(dimr_get_var("a/depths", depths(:3)))
    call refused(dimr_get_var("a/nothing", level), "nothing")
    call refused(dimr_get_var("a/depths", level), "float")
    call refused(dimr_get_var("a/depths", depths), "size of 3")
    call refused(dimr_set_var("a/depths", depths(:2)), "has 2")
    call refused(dimr_set_var("a/level", 1.0_c_float), "double")
    call refused(dimr_set_var("a/level", (1, 1)), "real(c_double)")
    call check(nint(2*level) == 5 .and. all(nint(4*depths(:3)) == [3, 2, 1]), "what was set is read")
  end subroutine

  subroutine slices()
    integer :: grid(6) = 0
    call ok(dimr_set_var_slice(name="a/grid", start=[2, 2], count=[2, 1], values=[50, 60]))
    call refused(dimr_set_var_slice("a/grid", [3, 1], [2, 1], [0, 0]), "slice")
    call refused(dimr_set_var_slice("a/grid", [1], [2], [0, 0]), "rank 2")
    call refused(dimr_set_var_slice("a/grid", [1, 1], [2, 2], [0, 0]), "size of 4")
    call ok(dimr_get_var("a/grid", grid))
    call check(all(grid == [1, 2, 3, 4, 50, 60]), "one slice is written")
  end subroutine

  subroutine truths_and_text()
    logical :: wet(2) = .false.
    character(6) :: label = ""
    call ok(dimr_get_var("a/wet", wet))
    call ok(dimr_set_var("a/wet", .not. wet))
    call ok(dimr_get_var("a/wet", wet))
    call check(wet(2) .and. .not. wet(1), "the truths are swapped")
    call refused(dimr_get_var("a/label", label(:4)), "size of 5")
    call refused(dimr_set_var("a/label", "Brahmaputra"), "size of 8")
    call ok(dimr_set_var("a/label", "Po"))
    call ok(dimr_get_var("a/label", label))
    call check(label == "Po", "shorter text replaces all")
  end subroutine

  subroutine loggers()
    integer :: rank = 0
    call dimr_set_logger(logger=logger)
    call dimr_set_logger_callback(logger=feedback)
    call refused(dimr_get_var_rank("a/heard", rank), "heard")
    call dimr_set_logger()
    call dimr_set_logger_callback()
    call refused(dimr_get_var_rank("a/unheard", rank), "unheard")
  end subroutine
end program

subroutine logger(level, message)
  integer, intent(in) :: level
  character(*), intent(in) :: message
  print "(a, i2, l2)", "@logger", level, index(message, "heard") > 0
end subroutine

subroutine feedback(time, message, level)
  character(*), intent(in) :: time, message
  integer, intent(in) :: level
  print "(a, i2, l2, i3)", "@feedback", level, index(message, "heard") > 0, len(time)
end subroutine
