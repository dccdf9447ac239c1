# Hosts, built against an installed libdimr: cmake -B build -DCMAKE_PREFIX_PATH=PREFIX
# tests/test_hosts.py runs them, and compares the lines "@TIME LEVEL" with what dimr-run gives.
cmake_minimum_required(VERSION 3.18)
project(dimr_hosts C CXX Fortran)

set(CMAKE_C_STANDARD 11)
set(CMAKE_CXX_STANDARD 17)
string(APPEND CMAKE_Fortran_FLAGS " -std=f2008 -fcheck=all")
add_compile_options(-g -Wall -Wextra -Werror)

find_package(dimr REQUIRED)
find_package(Threads REQUIRED)
find_package(MPI REQUIRED COMPONENTS C)
find_program(MCS mcs REQUIRED)

function(add_host name source)
  add_executable(${name} ${source})
  target_link_libraries(${name} PRIVATE ${ARGN})
endfunction()

add_host(linked_host linked_host.c dimr::dimr m)
add_host(loading_host loading_host.c ${CMAKE_DL_LIBS})
target_include_directories(loading_host PRIVATE $<TARGET_PROPERTY:dimr::dimr,INTERFACE_INCLUDE_DIRECTORIES>)
add_host(bmi_host bmi_host.c dimr::dimr m)
add_host(mpi_host mpi_host.c dimr::dimr MPI::MPI_C m)
add_host(threaded_host threaded_host.cpp dimr::dimr Threads::Threads)
add_host(fortran_host fortran_host.f90 dimr::fortran)

set(shell_source ${CMAKE_CURRENT_SOURCE_DIR}/shell_host.cs)
add_custom_command(OUTPUT shell_host.exe
  COMMAND ${MCS} -warn:4 -warnaserror -out:shell_host.exe ${shell_source}
  DEPENDS ${shell_source})
add_custom_target(csharp ALL DEPENDS shell_host.exe)
file(GENERATE OUTPUT shell_host.exe.config CONTENT
  "<configuration><dllmap dll=\"dimr_dll\" target=\"$<TARGET_FILE:dimr::dimr>\"/></configuration>\n")

# The released hosts see the released header and module, and only the library is the present one.
add_host(released_c_host released/host.c dimr::dimr)
add_host(released_fortran_host "released/dimr.f90;released/host.f90" dimr::dimr)
set_target_properties(released_fortran_host PROPERTIES Fortran_MODULE_DIRECTORY released_modules)
add_host(recompiled_fortran_host released/host.f90 dimr::fortran)

# Their kernels. The second lacks every export.
add_library(sampler SHARED released/sampler.c)
file(GENERATE OUTPUT hollow.c CONTENT "int exports_no_function;\n")
add_library(hollow SHARED ${CMAKE_CURRENT_BINARY_DIR}/hollow.c)
