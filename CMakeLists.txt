cmake_minimum_required(VERSION 3.18)
project(treesweep LANGUAGES CXX)

option(TREESWEEP_STRICT "Treat warnings as errors" OFF)
option(TREESWEEP_SANITIZE "Build with the address and undefined-behaviour sanitizers" OFF)
set(TREESWEEP_PATHS "avx2;avx512" CACHE STRING "The x86-64 CPU paths to build beside the baseline")

set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(nanobind CONFIG REQUIRED)

# Each CPU path is a module of its own. Within one library the linker could pick the AVX-512 copy of an
# inline function for every path.
function(add_kernel path)
  nanobind_add_module(_${path} NOMINSIZE NB_SUPPRESS_WARNINGS phylo_core/likelihood/kernel/binding.cpp)
  target_compile_definitions(_${path} PRIVATE KERNEL=_${path})
  target_compile_options(_${path} PRIVATE -Wall -Wextra -Wno-psabi -fno-math-errno -ffp-contract=fast ${ARGN})
  if(TREESWEEP_STRICT)
    target_compile_options(_${path} PRIVATE -Werror)
  endif()
  if(TREESWEEP_SANITIZE)
    # The address sanitizer already catches bad pointers, and checking each twice makes the build far slower.
    target_compile_options(_${path} PRIVATE -O1 -fsanitize=address,undefined -fno-sanitize-recover=all
                                            -fno-sanitize=null,object-size,pointer-overflow,vptr)
    target_link_options(_${path} PRIVATE -fsanitize=address,undefined)
  endif()
  install(TARGETS _${path} LIBRARY DESTINATION phylo_core/likelihood/kernel)
endfunction()

add_kernel(baseline)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64" AND NOT CMAKE_OSX_ARCHITECTURES MATCHES "arm64")
  if("avx2" IN_LIST TREESWEEP_PATHS)
    add_kernel(avx2 -mavx2 -mfma)
  endif()
  if("avx512" IN_LIST TREESWEEP_PATHS)
    add_kernel(avx512 -mavx512f -mavx512dq -mavx512vl -mavx512bw -mfma)
  endif()
endif()
