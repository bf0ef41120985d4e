# cmake -DROOT=<checkout> -DWORK=<folder> -P check_stack.cmake
cmake_minimum_required(VERSION 3.18)
include(${ROOT}/cmake/stack.cmake)

function(expect actual expected)
  if(NOT actual STREQUAL expected)
    message(SEND_ERROR "Expected '${expected}', and got '${actual}'.")
  endif()
endfunction()

set(flags "-pedantic -Wall -g -O2 -march=native -std=c++20 -funroll-loops -fopenmp-simd -ggdb")
paradiag_essential_flags(flags)
expect("${flags}" "-march=native -std=c++20 -fopenmp-simd")
foreach(pair "-O2;17" "-std=c++14;17" "${flags};20" "-std=gnu++2a;20" "-std=c++2b;23")
  list(POP_BACK pair expected)
  paradiag_standard_of("${pair}" standard)
  expect(${standard} ${expected})
endforeach()

foreach(name one other)
  file(WRITE ${WORK}/${name}/Trilinos_version.h "")
  paradiag_trilinos_headers(${name} ${WORK} ${WORK}/${name})
endforeach()
file(CREATE_LINK ${one} ${WORK}/link SYMBOLIC)
paradiag_trilinos_headers(linked ${WORK}/link)
paradiag_check_trilinos(${one} ${linked})
paradiag_check_trilinos(13.2 13.2.0)

file(WRITE ${WORK}/mismatch.cmake
  "include(${ROOT}/cmake/stack.cmake)\nparadiag_check_trilinos(${one} ${other})")
execute_process(COMMAND ${CMAKE_COMMAND} -P ${WORK}/mismatch.cmake ERROR_VARIABLE message)
if(NOT message MATCHES "Trilinos_DIR")
  message(SEND_ERROR "Another Trilinos than deal.II's was accepted.")
endif()
