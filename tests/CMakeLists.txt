find_package(Boost 1.66 REQUIRED COMPONENTS unit_test_framework)

add_library(test_support STATIC
  support/loops.cc support/problem.cc support/stepper.cc)
paradiag_client_target(test_support)
target_include_directories(test_support PUBLIC ${CMAKE_CURRENT_SOURCE_DIR})
target_link_libraries(test_support Boost::unit_test_framework)

# Each file is a suite of the same name.
set(suites stepper schemes awkward)
list(TRANSFORM suites APPEND .cc OUTPUT_VARIABLE sources)
add_executable(serial_tests main.cc ${sources})
paradiag_client_target(serial_tests)
target_include_directories(serial_tests PRIVATE ${PROJECT_SOURCE_DIR}/source)
target_link_libraries(serial_tests test_support)
foreach(suite ${suites})
  add_test(NAME ${suite} COMMAND serial_tests --run_test=${suite})
endforeach()
