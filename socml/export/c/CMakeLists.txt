cmake_minimum_required(VERSION 3.13)
project(gauge_soc C)

add_library(gauge_soc STATIC gauge.c)
target_include_directories(gauge_soc PUBLIC "${CMAKE_CURRENT_SOURCE_DIR}")
target_compile_features(gauge_soc PRIVATE c_std_99)
if(CMAKE_C_COMPILER_ID MATCHES "GNU|Clang" AND NOT MSVC)
  target_compile_options(gauge_soc PRIVATE -fno-fast-math)
  target_link_libraries(gauge_soc PUBLIC m)
endif()

# A firmware project that adds this folder gets only the library.
if(CMAKE_SOURCE_DIR STREQUAL CMAKE_CURRENT_SOURCE_DIR AND NOT CMAKE_CROSSCOMPILING)
  add_executable(gauge_example example/main.c)
  target_link_libraries(gauge_example PRIVATE gauge_soc)
endif()
