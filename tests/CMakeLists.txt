find_package(Boost 1.66 QUIET COMPONENTS unit_test_framework)
if(NOT TARGET Boost::unit_test_framework)
  paradiag_stop_for_lack(libboost-test-dev "Boost.Test for its tests. Install it, or set BUILD_TESTING=OFF")
endif()

add_library(test_support STATIC)
paradiag_add_unit(test_support support
  support/loops.cc support/problem.cc support/stepper.cc support/system.cc)
paradiag_client_target(test_support)
target_include_directories(test_support PUBLIC
  ${CMAKE_CURRENT_SOURCE_DIR} ${PROJECT_SOURCE_DIR}/source)
target_link_libraries(test_support Boost::unit_test_framework)

# The time of a test goes into the library and test_support, so more optimisation only compiles longer.
# From GCC 13 on, -O2 implies two flags on which the precompiled header and its users must agree.
include(CheckCXXCompilerFlag)
check_cxx_compiler_flag(-munroll-only-small-loops PARADIAG_HAS_SMALL_UNROLLING)
function(test_program target)
  paradiag_client_target(${target})
  target_compile_options(${target} PRIVATE $<$<CONFIG:Release>:-Og>)
  if(PARADIAG_HAS_SMALL_UNROLLING)
    target_compile_options(${target} PRIVATE "$<$<CONFIG:Release>:-munroll-only-small-loops;-mvzeroupper>")
  endif()
endfunction()

# The folders are those of source/. Each file is a suite of the same name.
file(GLOB sources CONFIGURE_DEPENDS */*/*.cc)
add_executable(serial_tests main.cc ranks/process.cc)
set(n_units 0)
foreach(folders "run/(adaptive|adjoint)|space/.*|linear/paper"
    "run/(entry|forward)|time/.*|base/.*" "nonlinear/.*|linear/verification" "run/(control|output)|problem/.*")
  set(members ${sources})
  list(FILTER members INCLUDE REGEX "/tests/(${folders})/[^/]*$")
  math(EXPR n_units "${n_units} + 1")
  paradiag_add_unit(serial_tests suites_${n_units} ${members})
endforeach()
test_program(serial_tests)
target_link_libraries(serial_tests test_support ${Trilinos_LIBRARIES} ${CMAKE_DL_LIBS})
target_include_directories(serial_tests SYSTEM PRIVATE ${Trilinos_INCLUDE_DIRS})
set_source_files_properties(main.cc PROPERTIES SKIP_PRECOMPILE_HEADERS ON)
foreach(source ${sources})
  get_filename_component(suite ${source} NAME_WE)
  add_test(NAME ${suite} COMMAND serial_tests --run_test=${suite})
endforeach()

add_executable(manual consumer/manual.cc)
test_program(manual)
add_test(NAME manual COMMAND manual)

# The compiler refuses complex vectors, and names the way out.
file(CONFIGURE OUTPUT complex_vectors.cc CONTENT [[
#include <paradiag/time_stepper.h>
static_assert(sizeof(ParaDiag::TimeStepper<dealii::Vector<std::complex<double>>>) > 0);
]])
add_library(complex_vectors OBJECT EXCLUDE_FROM_ALL ${CMAKE_CURRENT_BINARY_DIR}/complex_vectors.cc)
test_program(complex_vectors)
set_property(TARGET complex_vectors PROPERTY EXPORT_COMPILE_COMMANDS OFF)
add_test(NAME complex_vectors
  COMMAND ${CMAKE_COMMAND} --build ${PROJECT_BINARY_DIR} --target complex_vectors)
set_property(TEST complex_vectors PROPERTY
  PASS_REGULAR_EXPRESSION "assert[^\n]*paradiag takes real vectors[^\n]*recipes.md")

add_test(NAME sources COMMAND ${CMAKE_COMMAND}
  -DROOT=${PROJECT_SOURCE_DIR} -P ${CMAKE_CURRENT_SOURCE_DIR}/check_sources.cmake)

add_test(NAME stack COMMAND ${CMAKE_COMMAND} -DROOT=${PROJECT_SOURCE_DIR}
  -DWORK=${CMAKE_CURRENT_BINARY_DIR}/stack -P ${CMAKE_CURRENT_SOURCE_DIR}/check_stack.cmake)

# A test on this machine's cores, however few.
function(add_mpi_test name n_ranks)
  add_test(NAME ${name}
    COMMAND ${MPIEXEC_EXECUTABLE} ${MPIEXEC_NUMPROC_FLAG} ${n_ranks} ${ARGN})
  set_tests_properties(${name} PROPERTIES PROCESSORS ${n_ranks} TIMEOUT 600)
endfunction()

add_test(NAME process_outlived COMMAND serial_tests --run_test=process/steppers_outlive*)
add_mpi_test(process_funneled 2 $<TARGET_FILE:serial_tests> --run_test=process/mpi_for*)
add_mpi_test(process_serialized 2 $<TARGET_FILE:serial_tests> --run_test=process/two_steppers*)

# On the default BLAS, and on each of Debian's builds of OpenBLAS that is there.
add_test(NAME blas COMMAND serial_tests --run_test=process/blas*)
file(GLOB builds /usr/lib/${CMAKE_LIBRARY_ARCHITECTURE}/openblas-*/libblas.so.3)
foreach(build ${builds})
  get_filename_component(directory ${build} DIRECTORY)
  get_filename_component(name ${directory} NAME)
  add_test(NAME ${name} COMMAND ${CMAKE_COMMAND} -E env LD_LIBRARY_PATH=${directory}
    $<TARGET_FILE:serial_tests> --run_test=process/blas*)
  add_test(NAME ${name}_heat COMMAND ${CMAKE_COMMAND} -E env LD_LIBRARY_PATH=${directory}
    $<TARGET_FILE:heat> ${PROJECT_SOURCE_DIR}/examples/heat/heat_3d.prm "Output directory="
    "Time stepping/Number of steps=16")
  set_tests_properties(${name} ${name}_heat PROPERTIES TIMEOUT 300)
endforeach()

if(DEAL_II_WITH_TRILINOS)
  set(parts ranks linear adapters factors multigrid nonlinear time_ranks failures
    stops_and_restarts laws)
  list(TRANSFORM parts REPLACE .+ ranks/\\0.cc)
  add_executable(rank_tests)
  paradiag_add_unit(rank_tests rank_tests ${parts})
  test_program(rank_tests)
  target_link_libraries(rank_tests test_support)
  if(PARADIAG_AMESOS2_HAS_MUMPS AND TARGET paradiag_mumps AND NOT PARADIAG_SANITIZE)
    target_compile_definitions(rank_tests PRIVATE AMESOS2_DISTRIBUTES)
  endif()
  foreach(grid 2x1 1x2 3x1 1x3 2x2)
    string(REGEX MATCH "^[0-9]+" n_time_ranks ${grid})
    string(REPLACE x * product ${grid})
    math(EXPR n_ranks ${product})
    add_mpi_test(ranks_${grid} ${n_ranks} $<TARGET_FILE:rank_tests> -- ${n_time_ranks})
  endforeach()
endif()

# The examples fail if they disagree with their plain loops.
set(examples ${PROJECT_SOURCE_DIR}/examples)
set(small "Global refinements=3" "Time stepping/Number of steps=256")
foreach(file allen_cahn/allen_cahn enthalpy/enthalpy heat/heat heat/heat_3d convection_diffusion/convection_diffusion
    wave/wave cantilever/cantilever fractional/time fractional/space)
  get_filename_component(program ${file} DIRECTORY)
  get_filename_component(name ${file} NAME)
  add_test(NAME example_${name} COMMAND ${program} ${examples}/${file}.prm ${small})
endforeach()
add_test(NAME example_heat_geometric COMMAND heat ${examples}/heat/heat.prm ${small}
  "Time stepping/Times=geometric(1e-4, 1, 50)")
add_test(NAME example_heat_adaptive COMMAND heat ${examples}/heat/heat_adaptive.prm
  "Global refinements=3")
set_property(TEST example_heat_adaptive example_wave PROPERTY FAIL_REGULAR_EXPRESSION "nothing was compared")
add_test(NAME example_consolidation COMMAND consolidation)
add_test(NAME example_inclusion COMMAND inclusion "Global refinements=4" Iterations=15
  "Time stepping/Number of steps=64")
add_test(NAME example_first_port COMMAND first_port)
add_test(NAME example_paper COMMAND paper Steps=32)
add_test(NAME example_benchmark COMMAND benchmark Shrink=4 Repetitions=1
  Sections=speed,laws,response,rivals,accuracy,gradient,clusters,methods,scaling,threads)
add_mpi_test(example_parareal 2 $<TARGET_FILE:benchmark> Shrink=4 Sections=parareal)
if(has_muelu AND deal_ii_has_amg)
  add_test(NAME example_multigrid COMMAND benchmark Shrink=3 Sections=multigrid)
endif()
if(TARGET heat_mpi)
  add_mpi_test(example_heat_mpi 4
    $<TARGET_FILE:heat_mpi> ${examples}/heat_mpi/heat_mpi.prm ${small})
  add_mpi_test(example_heat_matrix_free 2 $<TARGET_FILE:heat_matrix_free> ${small})
endif()
foreach(program heat cantilever consolidation inclusion allen_cahn enthalpy convection_diffusion wave fractional
    heat_mpi heat_matrix_free paper benchmark)
  if(TARGET ${program})
    add_test(NAME help_${program} COMMAND ${program} --help)
    set_tests_properties(help_${program} PROPERTIES PASS_REGULAR_EXPRESSION "Usage:.*set ")
  endif()
endforeach()
add_test(NAME parameter_files
  COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/base/settings/parameter_files.sh $<TARGET_FILE:heat>)

# What was written for release 1.0.
set(release ${CMAKE_CURRENT_SOURCE_DIR}/release_1_0)
add_executable(release_1_0 release_1_0/manual.cc)
test_program(release_1_0)
if(DEAL_II_VERSION VERSION_GREATER_EQUAL 9.5)
  # It counts on an indirect include of deal.II 9.4. Forcing that costs the precompiled header.
  target_compile_options(release_1_0 PRIVATE "SHELL:-include deal.II/base/quadrature_lib.h")
endif()
add_test(NAME release_1_0 COMMAND release_1_0)
foreach(row "heat;heat;40.076091" "heat;heat_3d;15.513872" "wave;wave;10.819079"
    "convection_diffusion;convection_diffusion;24.607812"
    "fractional;time;3.6968537" "fractional;space;11.667625")
  list(POP_FRONT row program file norm)
  add_test(NAME release_1_0_${file} COMMAND ${release}/same_results.sh ${norm}
    $<TARGET_FILE:${program}> ${release}/${file}.prm "Compare with plain loop=false")
endforeach()
if(TARGET heat_mpi)
  add_test(NAME release_1_0_heat_mpi COMMAND ${release}/same_results.sh 41.1643
    ${MPIEXEC_EXECUTABLE} ${MPIEXEC_NUMPROC_FLAG} 2 $<TARGET_FILE:heat_mpi> ${release}/heat_mpi.prm
    "Compare with plain loop=false")
endif()

# What release 1.1 added.
add_executable(release_1_1 release_1_1/program.cc)
test_program(release_1_1)
target_link_libraries(release_1_1 ${Trilinos_LIBRARIES})
target_include_directories(release_1_1 SYSTEM PRIVATE ${Trilinos_INCLUDE_DIRS})
add_test(NAME release_1_1 COMMAND release_1_1)
foreach(row "allen_cahn;118.81362" "wave;0.87010911")
  list(POP_FRONT row program norm)
  add_test(NAME release_1_1_${program} COMMAND ${release}/same_results.sh ${norm}
    $<TARGET_FILE:${program}> ${CMAKE_CURRENT_SOURCE_DIR}/release_1_1/${program}.prm
    "Compare with plain loop=false")
endforeach()

# What release 1.2 added.
add_executable(release_1_2 release_1_2/program.cc)
test_program(release_1_2)
add_test(NAME release_1_2 COMMAND release_1_2)
foreach(row "enthalpy;enthalpy;60349.589" "heat;heat_adaptive;20.05215" "heat;heat_adi;5.1248951"
    "heat;heat_diagonalization;6.8056774")
  list(POP_FRONT row program file norm)
  add_test(NAME release_1_2_${file} COMMAND ${release}/same_results.sh ${norm}
    $<TARGET_FILE:${program}> ${CMAKE_CURRENT_SOURCE_DIR}/release_1_2/${file}.prm
    "Compare with plain loop=false")
endforeach()

if(PARADIAG_SANITIZE)
  add_library(mpi_leaks OBJECT support/mpi_leaks.cc)
  target_link_libraries(mpi_leaks PRIVATE MPI::MPI_CXX)
  get_property(own_targets DIRECTORY PROPERTY BUILDSYSTEM_TARGETS)
  get_property(example_targets DIRECTORY ${examples} PROPERTY BUILDSYSTEM_TARGETS)
  foreach(target ${own_targets} ${example_targets})
    get_property(type TARGET ${target} PROPERTY TYPE)
    if(type STREQUAL EXECUTABLE)
      target_sources(${target} PRIVATE $<TARGET_OBJECTS:mpi_leaks>)
    endif()
  endforeach()
else()
  # A sanitized library would work only in a sanitized program.
  add_test(NAME installed_package
    COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/consume.sh installed ${PROJECT_BINARY_DIR})
  set_property(TEST installed_package PROPERTY COST 60)
endif()

# The longest start first, so that no core waits for one of them at the end.
set_property(TEST promise growth nonlinear wide_problems reuse hard_steps nonlinear_problems gradients
  PROPERTY COST 30)

get_property(all_tests DIRECTORY PROPERTY TESTS)
set_property(TEST ${all_tests} PROPERTY ENVIRONMENT
  OMPI_ALLOW_RUN_AS_ROOT=1
  OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
  OMPI_MCA_rmaps_base_oversubscribe=1
  PRTE_MCA_rmaps_default_mapping_policy=:oversubscribe
  OMPI_MCA_mpi_yield_when_idle=1
  OMPI_MCA_btl=self,vader
  LSAN_OPTIONS=suppressions=${CMAKE_CURRENT_SOURCE_DIR}/leaks.supp:fast_unwind_on_malloc=1
  DEAL_II_DIR=${DEAL_II_PATH})
