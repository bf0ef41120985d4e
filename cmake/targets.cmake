# Settings that all of this project's own targets share.
function(paradiag_own_target target)
  target_compile_features(${target} PUBLIC cxx_std_17)
  target_compile_options(${target} PRIVATE -Wall -Wextra -Wpedantic
    $<$<BOOL:${PARADIAG_WARNINGS_AS_ERRORS}>:-Werror>)
  if(PARADIAG_SANITIZE)
    set(flags -fsanitize=address,undefined -fno-sanitize-recover=all)
    target_compile_options(${target} PRIVATE ${flags} -O1 -g1)
    target_link_options(${target} PRIVATE ${flags})
  endif()
endfunction()

# A test or an example, or a library of theirs, that uses deal.II.
function(paradiag_client_target target)
  deal_ii_setup_target(${target})
  target_link_libraries(${target} paradiag::paradiag)
  # deal.II's flags add debug symbols and unrolling, which double the build
  # time. Without them they also suit clang-tidy.
  set_property(TARGET ${target} PROPERTY COMPILE_OPTIONS "")
  set_property(TARGET ${target} PROPERTY INTERFACE_COMPILE_OPTIONS "")
  target_compile_options(${target} PRIVATE $<$<CONFIG:Release>:-O2>)
  paradiag_own_target(${target})
endfunction()
