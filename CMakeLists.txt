cmake_minimum_required(VERSION 3.18)
project(paradiag
  VERSION 1.3.0
  DESCRIPTION "Parallel-in-time integration for deal.II"
  LANGUAGES C CXX)

# CMake 3.30 leaves finding Boost to Boost's own files.
if(POLICY CMP0167)
  cmake_policy(SET CMP0167 NEW)
endif()

string(COMPARE EQUAL "${CMAKE_SOURCE_DIR}" "${PROJECT_SOURCE_DIR}" is_top_level)
option(PARADIAG_BUILD_EXAMPLES "Build the examples" ${is_top_level})
option(PARADIAG_WITH_SUITESPARSE "Use SuiteSparse if it is found" ON)
option(PARADIAG_WITH_MUMPS "Use MUMPS if it is found" ON)
option(PARADIAG_WITH_MUELU "Use MueLu if Trilinos has it" ON)
option(PARADIAG_WARNINGS_AS_ERRORS "Stop at a compiler warning" OFF)
option(PARADIAG_SANITIZE "Build with AddressSanitizer and UBSan" OFF)

if(is_top_level)
  include(CTest)
  if(NOT CMAKE_BUILD_TYPE)
    set(CMAKE_BUILD_TYPE Release CACHE STRING "Release or Debug" FORCE)
  endif()
  set(CMAKE_EXPORT_COMPILE_COMMANDS ON)
endif()
# Kokkos would otherwise warn, and force this on a parent project through the cache.
set(CMAKE_CXX_EXTENSIONS OFF)

include(GNUInstallDirs)
include(cmake/dependencies.cmake)
if(is_top_level AND NOT CMAKE_CXX_STANDARD)
  set(CMAKE_CXX_STANDARD ${paradiag_standard})
endif()
include(cmake/targets.cmake)

# Ninja starts its jobs in this order. The examples' precompiled header is the longest
# of them, and all programs wait for it, so the library is compiled meanwhile.
if(PARADIAG_BUILD_EXAMPLES OR (is_top_level AND BUILD_TESTING))
  add_subdirectory(examples)
endif()
add_subdirectory(source)
if(is_top_level AND BUILD_TESTING)
  add_subdirectory(tests)
endif()
include(cmake/install.cmake)
