find_package(Boost 1.66 REQUIRED COMPONENTS unit_test_framework)

add_library(test_support STATIC
  support/loops.cc support/problem.cc support/stepper.cc)
paradiag_client_target(test_support)
target_include_directories(test_support PUBLIC
  ${CMAKE_CURRENT_SOURCE_DIR} ${PROJECT_SOURCE_DIR}/source)
target_link_libraries(test_support Boost::unit_test_framework)
target_precompile_headers(test_support PRIVATE support/stepper.h)

# The folders are those of source/. Each file is a suite of the same name.
file(GLOB sources CONFIGURE_DEPENDS */*.cc)
list(FILTER sources EXCLUDE REGEX "/(consumer|parallel|support)/[^/]*$")
add_executable(serial_tests main.cc ${sources})
paradiag_client_target(serial_tests)
target_link_libraries(serial_tests test_support)
target_precompile_headers(serial_tests REUSE_FROM test_support)
set_source_files_properties(main.cc parallel/ranks.cc PROPERTIES SKIP_PRECOMPILE_HEADERS ON)
foreach(source ${sources})
  get_filename_component(suite ${source} NAME_WE)
  add_test(NAME ${suite} COMMAND serial_tests --run_test=${suite})
endforeach()

add_executable(manual consumer/manual.cc)
paradiag_client_target(manual)
add_test(NAME manual COMMAND manual)
add_test(NAME sources COMMAND ${CMAKE_COMMAND}
  -DROOT=${PROJECT_SOURCE_DIR} -P ${CMAKE_CURRENT_SOURCE_DIR}/check_sources.cmake)

# A test on this machine's cores, however few.
function(add_mpi_test name n_ranks)
  add_test(NAME ${name}
    COMMAND ${MPIEXEC_EXECUTABLE} ${MPIEXEC_NUMPROC_FLAG} ${n_ranks} ${ARGN})
  set_tests_properties(${name} PROPERTIES PROCESSORS ${n_ranks} TIMEOUT 600)
endfunction()

if(DEAL_II_WITH_TRILINOS)
  add_executable(rank_tests parallel/ranks.cc)
  paradiag_client_target(rank_tests)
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
foreach(file allen_cahn/allen_cahn heat/heat  heat/heat_3d convection_diffusion/convection_diffusion
    wave/wave fractional/time fractional/space)
  get_filename_component(program ${file} DIRECTORY)
  get_filename_component(name ${file} NAME)
  add_test(NAME example_${name} COMMAND ${program} ${examples}/${file}.prm ${small})
endforeach()
add_test(NAME example_paper COMMAND paper Steps=32)
add_test(NAME example_benchmark COMMAND benchmark Shrink=4 Repetitions=1
  Sections=speed,rivals,scaling,threads)
if(has_muelu AND DEAL_II_WITH_TRILINOS)
  add_test(NAME example_multigrid COMMAND benchmark Shrink=3 Sections=multigrid)
endif()
if(TARGET heat_mpi)
  add_mpi_test(example_heat_mpi 4
    $<TARGET_FILE:heat_mpi> ${examples}/heat_mpi/heat_mpi.prm ${small})
  add_mpi_test(example_heat_matrix_free 2 $<TARGET_FILE:heat_matrix_free> ${small})
endif()
foreach(program heat allen_cahn convection_diffusion wave fractional heat_mpi heat_matrix_free
    paper benchmark)
  if(TARGET ${program})
    add_test(NAME help_${program} COMMAND ${program} --help)
    set_tests_properties(help_${program} PROPERTIES PASS_REGULAR_EXPRESSION "Usage:.*set ")
  endif()
endforeach()
add_test(NAME parameter_files
  COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/settings/parameter_files.sh $<TARGET_FILE:heat>)

if(PARADIAG_SANITIZE)
  foreach(program serial_tests rank_tests heat_mpi benchmark)
    if(TARGET ${program})
      target_sources(${program} PRIVATE ${CMAKE_CURRENT_SOURCE_DIR}/support/keep_plugins.cc)
    endif()
  endforeach()
else()
  # A sanitized library would work only in a sanitized program.
  add_test(NAME installed_package
    COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/consume.sh installed ${PROJECT_BINARY_DIR})
endif()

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
