cmake_minimum_required(VERSION 3.18)
project(consumer LANGUAGES C CXX)

find_package(deal.II 9.4 REQUIRED)
if(PARADIAG_GIT_URL)
  include(FetchContent)
  FetchContent_Declare(paradiag
    GIT_REPOSITORY ${PARADIAG_GIT_URL}
    GIT_TAG ${PARADIAG_GIT_TAG})
  FetchContent_MakeAvailable(paradiag)
else()
  find_package(paradiag REQUIRED)
endif()

add_executable(my_program manual.cc)
deal_ii_setup_target(my_program)
target_link_libraries(my_program paradiag::paradiag)
