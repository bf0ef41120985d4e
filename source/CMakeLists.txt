# Shared, so that programs need none of our dependencies on their link line.
add_library(paradiag SHARED)
add_library(paradiag::paradiag ALIAS paradiag)
paradiag_own_target(paradiag)
set_target_properties(paradiag PROPERTIES
  VERSION ${PROJECT_VERSION}
  SOVERSION ${PROJECT_VERSION_MAJOR}.${PROJECT_VERSION_MINOR}
  INSTALL_RPATH_USE_LINK_PATH ON)

file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.cc)
foreach(backend suitesparse mumps)
  string(TOUPPER ${backend} upper)
  if(TARGET paradiag_${backend})
    target_link_libraries(paradiag PRIVATE paradiag_${backend})
    target_compile_definitions(paradiag PRIVATE PARADIAG_WITH_${upper}=1)
  else()
    list(FILTER sources EXCLUDE REGEX "direct/${backend}[a-z_]*\\.cc$")
    target_compile_definitions(paradiag PRIVATE PARADIAG_WITH_${upper}=0)
  endif()
endforeach()
if(NOT has_muelu)
  list(FILTER sources EXCLUDE REGEX "pencils/multigrid\\.cc$")
endif()
target_compile_definitions(paradiag PRIVATE PARADIAG_WITH_MUELU=$<BOOL:${has_muelu}>)

# Each folder is one unit, but for the files that include a solver's own headers.
set(apart ${sources})
list(FILTER apart INCLUDE REGEX "/(multigrid|amesos2|mumps|suitesparse[a-z_]*|belos)\\.cc$")
list(REMOVE_ITEM sources ${apart})
target_sources(paradiag PRIVATE ${apart})
file(GLOB folders RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} */*)
foreach(folder ${folders})
  set(members ${sources})
  list(FILTER members INCLUDE REGEX "/${folder}/[^/]*$")
  string(REPLACE / _ name ${folder})
  paradiag_add_unit(paradiag ${name} ${members})
endforeach()

# GCC rejects the headers of these releases as C++20.
if(Trilinos_VERSION VERSION_LESS 14 AND CMAKE_CXX_COMPILER_ID STREQUAL GNU)
  set_source_files_properties(
    space/pencils/multigrid.cc space/direct/amesos2.cc base/linalg/belos.cc
    PROPERTIES COMPILE_OPTIONS -std=c++17)
endif()
set(amesos2_mumps $<AND:$<TARGET_EXISTS:paradiag_mumps>,$<BOOL:${PARADIAG_AMESOS2_HAS_MUMPS}>>)
target_compile_definitions(paradiag PRIVATE PARADIAG_WITH_AMESOS2_MUMPS=${amesos2_mumps})

target_include_directories(paradiag
  PUBLIC
    $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include>
    $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>
  PRIVATE
    ${CMAKE_CURRENT_SOURCE_DIR})
target_include_directories(paradiag SYSTEM PRIVATE ${Trilinos_INCLUDE_DIRS})

# Only for the simd pragmas; it starts no threads and links no runtime.
target_compile_options(paradiag PRIVATE -fopenmp-simd)

# Calls within the library need not be looked up among deal.II's hundreds of
# libraries, which a short run would notice.
if(CMAKE_SYSTEM_NAME STREQUAL Linux)
  target_link_options(paradiag PRIVATE LINKER:-Bsymbolic-functions)
endif()

# A parent project without a build type would get no optimisation at all.
target_compile_options(paradiag PRIVATE $<$<CONFIG:>:-O3>)

# Programs get MPI from deal.II, with deal.II's flags.
target_link_libraries(paradiag PRIVATE
  ${Trilinos_LIBRARIES} paradiag_fftw LAPACK::LAPACK ${paradiag_tbb_target} MPI::MPI_CXX
  Boost::boost Threads::Threads ${CMAKE_DL_LIBS})
