# find_package(dimr) gives dimr::dimr, dimr::dimr-run and, where Fortran is enabled, dimr::fortran.
# Every path is relative to this file, so the installed tree can be moved.
get_filename_component(_dimr_prefix "${CMAKE_CURRENT_LIST_DIR}/../../.." ABSOLUTE)

if(NOT TARGET dimr::dimr)
  add_library(dimr::dimr SHARED IMPORTED)
  set_target_properties(dimr::dimr PROPERTIES
    IMPORTED_LOCATION "${_dimr_prefix}/lib/libdimr.so"
    IMPORTED_SONAME libdimr.so
    INTERFACE_INCLUDE_DIRECTORIES "${_dimr_prefix}/include")
  add_executable(dimr::dimr-run IMPORTED)
  set_target_properties(dimr::dimr-run PROPERTIES IMPORTED_LOCATION "${_dimr_prefix}/bin/dimr-run")
endif()

# A compiled module suits one compiler only, so the project's own builds it.
if(CMAKE_Fortran_COMPILER_LOADED AND NOT TARGET dimr::fortran)
  add_library(dimr_fortran STATIC EXCLUDE_FROM_ALL "${_dimr_prefix}/include/dimr.f90")
  set_target_properties(dimr_fortran PROPERTIES
    Fortran_MODULE_DIRECTORY "${CMAKE_CURRENT_BINARY_DIR}/dimr_modules"
    POSITION_INDEPENDENT_CODE ON)
  target_include_directories(dimr_fortran PUBLIC "${CMAKE_CURRENT_BINARY_DIR}/dimr_modules")
  target_link_libraries(dimr_fortran PUBLIC dimr::dimr)
  add_library(dimr::fortran ALIAS dimr_fortran)
endif()

unset(_dimr_prefix)
