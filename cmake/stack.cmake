# What has to agree between deal.II and the libraries that we find ourselves.

# Ends the configuration, and names the Debian package that has what is needed.
# scripts/build reads that name.
function(paradiag_stop_for_lack package needed)
  message(FATAL_ERROR "paradiag needs ${needed}.\nDebian package: ${package}")
endfunction()

# Keeps of deal.II's flags those that its headers may depend on, such as -march
# and -std. Its warnings may not suit another compiler or clang-tidy, and debug
# symbols and unrolling double the build time.
function(paradiag_essential_flags variable)
  separate_arguments(flags UNIX_COMMAND "${${variable}}")
  list(FILTER flags EXCLUDE REGEX "^-(W|pedantic|O|g$|g[0-3]$|ggdb|funroll)")
  list(JOIN flags " " flags)
  set(${variable} "${flags}" PARENT_SCOPE)
endfunction()

# The C++ standard that the flags ask for, and at least 17.
function(paradiag_standard_of flags result)
  set(standard 17)
  if(flags MATCHES "-std=(c|gnu)\\+\\+2([0-9ab])")
    string(REPLACE a 0 digit ${CMAKE_MATCH_2})
    string(REPLACE b 3 digit ${digit})
    set(standard 2${digit})
  endif()
  set(${result} ${standard} PARENT_SCOPE)
endfunction()

# The first of the further arguments that holds Trilinos's headers, or nothing.
function(paradiag_trilinos_headers result)
  set(${result} "" PARENT_SCOPE)
  foreach(directory ${ARGN})
    if(EXISTS "${directory}/Trilinos_version.h")
      get_filename_component(directory "${directory}" REALPATH)
      set(${result} "${directory}" PARENT_SCOPE)
      return()
    endif()
  endforeach()
endfunction()

# Two Trilinos in one process share their symbols, and fail in unrelated places.
# Takes two folders or two versions, and passes if one is unknown.
function(paradiag_check_trilinos of_deal_ii ours)
  if(of_deal_ii AND ours AND NOT of_deal_ii STREQUAL ours AND
      NOT (ours MATCHES "^[0-9.]+$" AND of_deal_ii VERSION_EQUAL ours))
    message(FATAL_ERROR "deal.II was built with Trilinos ${of_deal_ii}, and "
      "CMake has found ${ours}. Set Trilinos_DIR to deal.II's.")
  endif()
endfunction()

# The shared library lib<name>* that deal.II loads, be it through PETSc or Trilinos, or nothing.
function(paradiag_loaded_by_deal_ii result name)
  set(${result} "" PARENT_SCOPE)
  file(GLOB libraries ${DEAL_II_PATH}/${DEAL_II_LIBRARY_RELDIR}/libdeal*.so)
  foreach(library ${libraries})
    execute_process(COMMAND ldd ${library} OUTPUT_VARIABLE loaded ERROR_QUIET)
    if(loaded MATCHES "=> ([^ ]*/lib${name}[^ /]*)")
      get_filename_component(path ${CMAKE_MATCH_1} REALPATH)
      set(${result} ${path} PARENT_SCOPE)
      return()
    endif()
  endforeach()
endfunction()

# Whether deal.II holds a copy of UMFPACK. Release 9.4 tells that only in its file of features.
function(paradiag_deal_ii_bundles_umfpack result)
  if(DEAL_II_VERSION VERSION_LESS 9.5)
    include(${DEAL_II_FEATURE_CONFIG} OPTIONAL)
  endif()
  set(${result} OFF PARENT_SCOPE)
  if(DEAL_II_FEATURE_UMFPACK_BUNDLED_CONFIGURED OR DEAL_II_UMFPACK_BUNDLED_INCLUDE_DIRS)
    set(${result} ON PARENT_SCOPE)
  endif()
endfunction()

# Takes the files of two MUMPS libraries, and passes if deal.II has none.
function(paradiag_check_mumps of_deal_ii ours)
  get_filename_component(ours ${ours} REALPATH)
  if(of_deal_ii AND NOT of_deal_ii STREQUAL ours)
    message(FATAL_ERROR "deal.II loads the MUMPS ${of_deal_ii}, and CMake has found ${ours}. "
      "Set MUMPS_DIR to deal.II's, or PARADIAG_WITH_MUMPS=OFF.")
  endif()
endfunction()
