# deal.II knows where the libraries are that it was built with, and we must
# use the same ones.
find_package(deal.II 9.4 REQUIRED
  HINTS ${DEAL_II_DIR} $ENV{DEAL_II_DIR})
if(NOT DEAL_II_WITH_MPI)
  message(FATAL_ERROR "paradiag needs a deal.II with DEAL_II_WITH_MPI=ON.")
endif()
set(hints ${DEAL_II_TRILINOS_DIR} ${TRILINOS_DIR} $ENV{TRILINOS_DIR})

set(MPI_CXX_SKIP_MPICXX ON)
find_package(MPI REQUIRED COMPONENTS CXX)
find_package(Trilinos REQUIRED COMPONENTS Amesos2 Belos Tpetra HINTS ${hints})
set(has_muelu OFF)
if(PARADIAG_WITH_MUELU AND MueLu IN_LIST Trilinos_PACKAGE_LIST)
  find_package(MueLu REQUIRED HINTS ${Trilinos_DIR}/../MueLu)
  list(PREPEND Trilinos_LIBRARIES ${MueLu_LIBRARIES})
  set(has_muelu ON)
endif()
find_package(LAPACK REQUIRED)
find_package(TBB REQUIRED)
find_package(Threads REQUIRED)
find_package(Boost 1.66 REQUIRED)

# paradiag_find(<name> <header> <library>...) makes the target paradiag_<name>
# if all the files are found. <NAME>_DIR, also in the environment, is a hint.
function(paradiag_find name header)
  string(TOUPPER ${name} upper)
  set(roots ${${upper}_DIR} $ENV{${upper}_DIR})
  find_path(${upper}_INCLUDE_DIR ${header} HINTS ${roots}
    PATH_SUFFIXES include ${name} include/${name})
  set(libraries "")
  foreach(library ${ARGN})
    find_library(${upper}_${library}_LIBRARY ${library} HINTS ${roots}
      PATH_SUFFIXES lib lib64)
    list(APPEND libraries ${${upper}_${library}_LIBRARY})
  endforeach()
  if("${${upper}_INCLUDE_DIR};${libraries}" MATCHES NOTFOUND)
    message(STATUS "paradiag: ${name} not found (set ${upper}_DIR)")
    return()
  endif()
  message(STATUS "paradiag: using ${name}")
  add_library(paradiag_${name} INTERFACE IMPORTED GLOBAL)
  target_include_directories(paradiag_${name} INTERFACE ${${upper}_INCLUDE_DIR})
  target_link_libraries(paradiag_${name} INTERFACE ${libraries})
endfunction()

paradiag_find(fftw fftw3.h fftw3)
if(NOT TARGET paradiag_fftw)
  message(FATAL_ERROR "paradiag needs FFTW3. Install it, or set FFTW_DIR.")
endif()
if(PARADIAG_WITH_SUITESPARSE)
  paradiag_find(suitesparse cholmod.h cholmod umfpack klu)
endif()
if(PARADIAG_WITH_MUMPS)
  paradiag_find(mumps zmumps_c.h dmumps zmumps)
endif()

# Amesos2 may hold MUMPS although its configuration, and so its query(), deny it.
if(TARGET paradiag_mumps)
  include(CheckCXXSourceCompiles)
  include(CMakePushCheckState)
  cmake_push_check_state(RESET)
  set(CMAKE_REQUIRED_INCLUDES ${Trilinos_INCLUDE_DIRS})
  set(CMAKE_REQUIRED_LIBRARIES ${Trilinos_LIBRARIES} paradiag_mumps MPI::MPI_CXX)
  check_cxx_source_compiles([[
    #include <Tpetra_CrsMatrix.hpp>
    #include <Amesos2_MUMPS.hpp>
    int main()
    {
      Amesos2::MUMPS<Tpetra::CrsMatrix<double>, Tpetra::MultiVector<double>>(
        Teuchos::null, Teuchos::null, Teuchos::null);
    }]] PARADIAG_AMESOS2_HAS_MUMPS)
  cmake_pop_check_state()
endif()
