add_library(examples_common STATIC
  common/command_line.cc
  common/discretization.cc
  common/fractional_pencil.cc
  common/interval.cc
  common/linear_solver.cc
  common/newton_loop.cc
  common/plain_loop.cc
  common/recorder.cc
  common/stepper.cc)
paradiag_client_target(examples_common)
target_include_directories(examples_common PUBLIC ${CMAKE_CURRENT_SOURCE_DIR})
target_link_libraries(examples_common LAPACK::LAPACK)
target_precompile_headers(examples_common PRIVATE common/stepper.h)
if(TARGET paradiag_suitesparse)
  target_sources(examples_common PRIVATE common/suitesparse_inverse.cc)
  target_compile_definitions(examples_common PUBLIC EXAMPLES_WITH_SUITESPARSE)
  target_link_libraries(examples_common paradiag_suitesparse ${CMAKE_DL_LIBS})
endif()

set(examples first_port heat consolidation inclusion allen_cahn convection_diffusion wave fractional paper benchmark)
if(DEAL_II_WITH_TRILINOS AND DEAL_II_WITH_P4EST)
  list(APPEND examples heat_mpi heat_matrix_free)
endif()

# Each folder makes a program of its name, as build/examples/<name>.
foreach(example ${examples})
  file(GLOB sources CONFIGURE_DEPENDS ${example}/*.cc)
  add_executable(${example} ${sources})
  paradiag_client_target(${example})
  target_link_libraries(${example} examples_common)
  target_precompile_headers(${example} REUSE_FROM examples_common)
  set_property(TARGET ${example} PROPERTY
    RUNTIME_OUTPUT_DIRECTORY ${CMAKE_CURRENT_BINARY_DIR})
endforeach()
