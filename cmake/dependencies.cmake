include(${CMAKE_CURRENT_LIST_DIR}/stack.cmake)

# deal.II knows where the libraries are that it was built with, and we must
# use the same ones.
find_package(deal.II 9.4 QUIET HINTS ${DEAL_II_DIR} $ENV{DEAL_II_DIR})
if(NOT deal.II_FOUND)
  paradiag_stop_for_lack(libdeal.ii-dev "deal.II 9.4 or later. Install it, or set DEAL_II_DIR")
endif()
if(NOT DEAL_II_WITH_MPI)
  message(FATAL_ERROR "paradiag needs a deal.II with DEAL_II_WITH_MPI=ON.")
endif()
if(DEAL_II_VERSION VERSION_GREATER_EQUAL 9.5 AND NOT DEAL_II_WITH_TRILINOS)
  message(FATAL_ERROR "From 9.5 on, paradiag needs a deal.II with "
    "DEAL_II_WITH_TRILINOS=ON. Otherwise the two have a Kokkos each.")
endif()
if(DEAL_II_LINKER_FLAGS MATCHES "-fuse-ld=(mold|lld)")
  set(linker ${CMAKE_MATCH_1})
  find_program(PARADIAG_LINKER ld.${linker})
  if(NOT PARADIAG_LINKER)
    paradiag_stop_for_lack(${linker} "the linker ${linker}, which deal.II asks for. Install it")
  endif()
endif()
paradiag_standard_of("${CMAKE_CXX_FLAGS} ${DEAL_II_CXX_FLAGS}" paradiag_standard)

# deal.II does not export its TRILINOS_DIR, but its include path shows it.
set(includes ${DEAL_II_INCLUDE_DIRS})
foreach(target dealii::dealii dealii::dealii_release dealii::dealii_debug dealii::interface_trilinos)
  if(TARGET ${target})
    get_target_property(directories ${target} INTERFACE_INCLUDE_DIRECTORIES)
    list(APPEND includes ${directories})
  endif()
endforeach()
set(trilinos_of_deal_ii "")
if(DEAL_II_WITH_TRILINOS)
  paradiag_trilinos_headers(trilinos_of_deal_ii ${includes})
endif()
set(hints ${TRILINOS_DIR} $ENV{TRILINOS_DIR})
if(trilinos_of_deal_ii)
  string(REGEX REPLACE "/include(/[^/]*)?$" "" prefix ${trilinos_of_deal_ii})
  list(PREPEND hints ${prefix})
endif()

set(MPI_CXX_SKIP_MPICXX ON)
find_package(MPI REQUIRED COMPONENTS CXX)
find_package(Trilinos REQUIRED COMPONENTS Amesos2 Belos Tpetra HINTS ${hints})
paradiag_trilinos_headers(our_trilinos ${Trilinos_INCLUDE_DIRS})
paradiag_check_trilinos("${trilinos_of_deal_ii}" "${our_trilinos}")
paradiag_check_trilinos("${DEAL_II_TRILINOS_VERSION}" "${Trilinos_VERSION}")
# From deal.II 9.8 on, Trilinos may come without Epetra and its multigrid.
set(deal_ii_has_amg OFF)
if(DEAL_II_TRILINOS_WITH_EPETRA OR (DEAL_II_WITH_TRILINOS AND DEAL_II_VERSION VERSION_LESS 9.8))
  set(deal_ii_has_amg ON)
endif()
set(has_muelu OFF)
if(PARADIAG_WITH_MUELU AND MueLu IN_LIST Trilinos_PACKAGE_LIST)
  find_package(MueLu REQUIRED HINTS ${Trilinos_DIR}/../MueLu)
  list(PREPEND Trilinos_LIBRARIES ${MueLu_LIBRARIES})
  set(has_muelu ON)
endif()
set(BLA_SIZEOF_INTEGER 4)
find_package(LAPACK REQUIRED)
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

# Later deal.II releases need no TBB, and older TBBs have no CMake files.
find_package(TBB QUIET CONFIG HINTS $ENV{TBBROOT} $ENV{TBB_DIR})
if(TARGET TBB::tbb)
  set(paradiag_tbb_target TBB::tbb)
else()
  paradiag_find(tbb tbb/task_group.h tbb)
  set(paradiag_tbb_target paradiag_tbb)
endif()
if(NOT TARGET ${paradiag_tbb_target})
  paradiag_stop_for_lack(libtbb-dev "TBB, even if deal.II does not. Install it, or set TBB_DIR")
endif()

include(CheckCSourceRuns)
include(CMakePushCheckState)
if(NOT CMAKE_CROSSCOMPILING)
  cmake_push_check_state(RESET)
  set(CMAKE_REQUIRED_LIBRARIES LAPACK::LAPACK)
  check_c_source_runs([[
    double ddot_(const int *, const double *, const int *, const double *, const int *);
    int main(void)
    {
      /* Read as one integer of 64 bits, this length is negative. */
      const int n[2] = {1, -1}, stride[2] = {1, 0};
      const double x = 1;
      return ddot_(n, &x, stride, &x, stride) == 0 ? 0 : 1;
    }]] PARADIAG_BLAS_HAS_64_BITS)
  cmake_pop_check_state()
endif()
find_file(PARADIAG_DEAL_II_CONFIG deal.II/base/config.h HINTS ${includes} REQUIRED)
file(STRINGS ${PARADIAG_DEAL_II_CONFIG} deal_ii_has_64_bits
  REGEX "^#define (DEAL_II_)?LAPACK_WITH_64BIT_BLAS_INDICES")
if(PARADIAG_BLAS_HAS_64_BITS OR deal_ii_has_64_bits)
  unset(PARADIAG_BLAS_HAS_64_BITS CACHE)
  message(FATAL_ERROR "paradiag needs a BLAS with 32-bit integers, as Trilinos does, and "
    "deal.II's or ${LAPACK_LIBRARIES} has 64. Use the LP64 build of that library for both.")
endif()

paradiag_find(fftw fftw3.h fftw3)
if(NOT TARGET paradiag_fftw)
  paradiag_stop_for_lack(libfftw3-dev "FFTW3. Install it, or set FFTW_DIR")
endif()
paradiag_deal_ii_bundles_umfpack(bundles_umfpack)
if(PARADIAG_WITH_SUITESPARSE AND bundles_umfpack)
  message(WARNING "This deal.II bundles an old UMFPACK, whose symbols would replace some of "
    "SuiteSparse's. So paradiag does without SuiteSparse, and is slower. To mend that, "
    "configure deal.II with UMFPACK_DIR.")
elseif(PARADIAG_WITH_SUITESPARSE)
  paradiag_find(suitesparse cholmod.h cholmod umfpack klu)
endif()
if(PARADIAG_WITH_MUMPS)
  # Its interface is a struct that changes between releases, and a process binds to one MUMPS.
  paradiag_loaded_by_deal_ii(mumps_of_deal_ii dmumps)
  if(mumps_of_deal_ii AND NOT MUMPS_DIR AND NOT DEFINED ENV{MUMPS_DIR})
    string(REGEX REPLACE "/lib(64)?(/[^/]*)?/[^/]*$" "" MUMPS_DIR ${mumps_of_deal_ii})
  endif()
  paradiag_find(mumps zmumps_c.h dmumps zmumps)
  if(TARGET paradiag_mumps)
    paradiag_check_mumps("${mumps_of_deal_ii}" ${MUMPS_dmumps_LIBRARY})
  endif()
endif()

# Amesos2 may hold MUMPS although its configuration, and so its query(), deny it.
if(TARGET paradiag_mumps)
  include(CheckCXXSourceCompiles)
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
