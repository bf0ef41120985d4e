# Settings that all of this project's own targets share.
function(paradiag_own_target target)
  target_compile_features(${target} PUBLIC cxx_std_${paradiag_standard})
  target_compile_options(${target} PRIVATE -Wall -Wextra -Wpedantic
    $<$<BOOL:${PARADIAG_WARNINGS_AS_ERRORS}>:-Werror>)
  if(PARADIAG_SANITIZE)
    set(flags -fsanitize=address,undefined -fno-sanitize-recover=all)
    target_compile_options(${target} PRIVATE ${flags} -O1 -g1)
    target_link_options(${target} PRIVATE ${flags})
  endif()
endfunction()

# A test or an example, or a library of theirs, that uses deal.II. They all share the
# header of the target `precompiled`.
function(paradiag_client_target target)
  foreach(flags CXX_FLAGS CXX_FLAGS_DEBUG CXX_FLAGS_RELEASE WARNING_FLAGS)
    paradiag_essential_flags(DEAL_II_${flags})
  endforeach()
  deal_ii_setup_target(${target})
  target_link_libraries(${target} paradiag::paradiag)
  target_compile_options(${target} PRIVATE $<$<CONFIG:Release>:-O2>)
  paradiag_own_target(${target})
  # Boost.Test defines this, and the header serves only targets that agree on it.
  target_compile_definitions(${target} PRIVATE BOOST_ALL_NO_LIB)
  if(NOT target STREQUAL precompiled)
    target_precompile_headers(${target} REUSE_FROM precompiled)
  endif()
endfunction()

# Compiles the further arguments, which are sources of the target, as one unit of this name.
# Most of the compiler's time goes into headers, which are then read once.
function(paradiag_add_unit target name)
  # GCC takes included sources for headers, and warns of their anonymous namespaces.
  set(unit "#ifndef __clang__\n#pragma GCC diagnostic ignored \"-Wsubobject-linkage\"\n#endif\n")
  foreach(source ${ARGN})
    get_filename_component(source ${source} ABSOLUTE)
    string(APPEND unit "#include \"${source}\" // NOLINT(bugprone-suspicious-include)\n")
  endforeach()
  file(CONFIGURE OUTPUT ${name}.cc CONTENT "${unit}" @ONLY)
  target_sources(${target} PRIVATE ${CMAKE_CURRENT_BINARY_DIR}/${name}.cc)
endfunction()
