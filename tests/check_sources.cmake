# cmake -DROOT=<checkout> -P check_sources.cmake

# Includes point down this list, and the library does not know deal.II.
set(layers
  run/entry run/adjoint run/closed_form run/variable_bdf run/adaptive
  run/forward run/output run/context run/control
  nonlinear/error_transport nonlinear/solvers nonlinear/steps nonlinear/jacobian
  problem/second_order problem/load problem/laws problem/states problem/unknowns
  linear/projection linear/paper linear/solver linear/verification linear/workspace linear/krylov
  time/window time/schemes
  space/shifted space/pencils space/scaling space/direct
  base/linalg base/parallel base/settings)
file(GLOB strangers RELATIVE ${ROOT}/source ${ROOT}/source/*/*)
list(REMOVE_ITEM strangers ${layers})
if(strangers)
  message(SEND_ERROR "These have no place in the order of layers: ${strangers}")
endif()
set(above deal.II)
foreach(layer ${layers})
  file(GLOB files ${ROOT}/source/${layer}/*)
  if(NOT files)
    message(FATAL_ERROR "There is no layer ${layer} in ${ROOT}/source.")
  endif()
  list(TRANSFORM files REPLACE "\\.(h|cc)$" "" OUTPUT_VARIABLE units)
  list(REMOVE_DUPLICATES units)
  list(LENGTH units n_units)
  if(n_units GREATER 13)
    message(SEND_ERROR "source/${layer} has ${n_units} units. Split it by job.")
  endif()
  list(JOIN above "|" forbidden)
  foreach(file ${files})
    file(STRINGS ${file} lines REGEX "#include [\"<](${forbidden})/")
    if(lines)
      message(SEND_ERROR "${file} includes upwards: ${lines}")
    endif()
  endforeach()
  list(APPEND above ${layer})
endforeach()

# Every C++ block of the manual is, up to white space, part of a compiled file.
file(GLOB_RECURSE programs
  ${ROOT}/examples/*.cc ${ROOT}/examples/*.h ${ROOT}/tests/consumer/*.cc
  ${ROOT}/tests/run/entry/recipes.cc)
set(compiled "")
foreach(file ${programs})
  file(READ ${file} content)
  string(APPEND compiled "${content}")
endforeach()
string(REGEX REPLACE "[ \n]" "" compiled "${compiled}")

file(GLOB pages ${ROOT}/README.md ${ROOT}/doc/*.md)
set(n_blocks 0)
foreach(page ${pages})
  file(READ ${page} rest)
  while(rest MATCHES "```cpp\n([^`]*)```(.*)")
    set(block "${CMAKE_MATCH_1}")
    set(rest "${CMAKE_MATCH_2}")
    string(REGEX REPLACE "[ \n]" "" squeezed "${block}")
    string(FIND "${compiled}" "${squeezed}" position)
    if(position EQUAL -1)
      message(SEND_ERROR "${page} shows code that nothing compiles:\n${block}")
    endif()
    math(EXPR n_blocks "${n_blocks} + 1")
  endwhile()
endforeach()
if(n_blocks EQUAL 0)
  message(FATAL_ERROR "The manual shows no code.")
endif()
