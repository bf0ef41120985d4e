include(CMakePackageConfigHelpers)
set(config_dir ${CMAKE_INSTALL_LIBDIR}/cmake/paradiag)

install(TARGETS paradiag EXPORT paradiag)
install(DIRECTORY include/paradiag TYPE INCLUDE)
install(FILES README.md TYPE DOC)
install(DIRECTORY doc TYPE DOC FILES_MATCHING PATTERN *.md PATTERN *.png PATTERN *.svg)

# The library has no public dependency but deal.II, which the program finds
# itself, so the exported target is the whole configuration.
install(EXPORT paradiag
  NAMESPACE paradiag::
  FILE paradiagConfig.cmake
  DESTINATION ${config_dir})
write_basic_package_version_file(paradiagConfigVersion.cmake
  COMPATIBILITY SameMajorVersion)
install(FILES ${PROJECT_BINARY_DIR}/paradiagConfigVersion.cmake
  DESTINATION ${config_dir})

if(is_top_level)
  set(CPACK_GENERATOR DEB)
  set(CPACK_PACKAGE_NAME libparadiag-dev)
  set(CPACK_PACKAGE_CONTACT "The paradiag developers")
  set(CPACK_STRIP_FILES ON)
  set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
  set(CPACK_DEBIAN_PACKAGE_SECTION libdevel)
  set(CPACK_DEBIAN_PACKAGE_DEPENDS libdeal.ii-dev)
  set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
  include(CPack)
endif()
