cmake_minimum_required(VERSION 3.21)
project(torchmorph LANGUAGES NONE)

option(TORCHMORPH_SANITIZE "Build with AddressSanitizer and UBSan" OFF)
option(TORCHMORPH_WERROR "Treat compiler warnings as errors" OFF)
option(TORCHMORPH_QUICK_BASELINE "Optimise the baseline less where AVX2 is built too, which halves its compilation" OFF)
set(TORCHMORPH_INSTRUCTION_SETS "native" CACHE STRING
  "On x86-64: native for this machine, or what to build besides the baseline, such as avx2;avx512 or none")

# Without a compiler the package is installed with no kernels. One that is there but fails is an error.
function(find_compiler)
  find_package(Python QUIET COMPONENTS Interpreter)
  execute_process(COMMAND ${Python_EXECUTABLE} -c "import sysconfig; print(sysconfig.get_config_var('CXX'), end='')"
    OUTPUT_VARIABLE built_python)
  separate_arguments(named NATIVE_COMMAND "$ENV{CXX}")
  list(POP_FRONT named names)
  # The build backend sets CXX to the compiler that built Python, which may be on no machine but that one.
  string(FIND "${built_python}" "$ENV{CXX}" place)
  if(NOT names OR place EQUAL 0)
    if(CMAKE_HOST_WIN32)
      set(names clang++)
    else()
      list(APPEND names c++ g++ clang++)
    endif()
    set(named "")
  endif()
  find_program(compiler NAMES ${names} PATHS ENV PATH NO_DEFAULT_PATH NO_CACHE)
  if(compiler)
    set(CMAKE_CXX_COMPILER ${compiler} ${named} PARENT_SCOPE)
  else()
    message(WARNING "There is no C++ compiler (${names}), so torchmorph will run in plain torch, which is far slower.")
  endif()
endfunction()

if(NOT CMAKE_CXX_COMPILER)
  find_compiler()
  if(NOT CMAKE_CXX_COMPILER)
    return()
  endif()
endif()
enable_language(CXX)

if(NOT CMAKE_CXX_COMPILER_ID MATCHES "GNU|Clang" OR MSVC)
  message(FATAL_ERROR "The kernels need the vector types and the flags of GCC 12 or Clang 14, or later. On Windows, use clang++.")
elseif(WIN32 AND CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
  message(FATAL_ERROR "On Windows, GCC misaligns AVX vectors on the stack. Use clang++.")
endif()

set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_SCAN_FOR_MODULES OFF)
find_package(Python 3.10 REQUIRED COMPONENTS Interpreter Development.Module ${SKBUILD_SABI_COMPONENT})
find_package(nanobind CONFIG REQUIRED)

file(GLOB_RECURSE sources CONFIGURE_DEPENDS csrc/*.cpp)
# The shape of an adaptive element must not depend on whether the CPU fuses a multiplication with an addition.
set_source_files_properties(csrc/adaptive/grow.cpp csrc/adaptive/ganse.cpp PROPERTIES COMPILE_OPTIONS -ffp-contract=off)

# Without errno, square roots can be taken in vectors.
set_source_files_properties(csrc/masks/distance.cpp PROPERTIES COMPILE_OPTIONS -fno-math-errno SKIP_PRECOMPILE_HEADERS ON)

# Each instruction set gets a module of its own. In a shared one, the linker could hand the baseline
# code an AVX copy of an inline function.
function(add_kernels name vector_bytes)
  message(STATUS "Compiling the ${name} kernels, which takes a minute or two on two cores")
  nanobind_add_module(${name} STABLE_ABI NOMINSIZE NB_DOMAIN torchmorph_${name} ${sources})
  target_include_directories(${name} PRIVATE csrc)
  target_compile_definitions(${name} PRIVATE TM_MODULE=${name} TM_VECTOR_BYTES=${vector_bytes})
  # Kernels never read the floating-point flags, and saying so lets comparisons be vectorised.
  target_compile_options(${name} PRIVATE -Wall -Wextra -Wno-psabi -fno-strict-aliasing -fno-trapping-math ${ARGN})
  # Clang warns when it cannot follow TM_VECTORIZE, which is a hint: some types have no vector instructions.
  target_compile_options(${name} PRIVATE $<$<CXX_COMPILER_ID:Clang,AppleClang>:-Wno-pass-failed>)
  # Parsing these is half the time of most files.
  target_precompile_headers(${name} PRIVATE
    <algorithm> <array> <atomic> <bit> <cmath> <map> <memory> <mutex> <numeric> <optional> <stdexcept> <vector>)
  if(MINGW)  # Python looks for a module's libraries nowhere that MinGW's lie
    target_link_options(${name} PRIVATE -static)
  endif()
  if(TORCHMORPH_WERROR)
    target_compile_options(${name} PRIVATE -Werror)
  endif()
  if(TORCHMORPH_SANITIZE)
    set(sanitizers -fsanitize=address,undefined -fno-sanitize-recover=all)
    target_compile_options(${name} PRIVATE ${sanitizers} -O1 -g1 -fno-omit-frame-pointer -D_GLIBCXX_ASSERTIONS)
    target_link_options(${name} PRIVATE ${sanitizers})
  endif()
  set_target_properties(${name} PROPERTIES LIBRARY_OUTPUT_DIRECTORY _torchmorph_kernels)
  install(TARGETS ${name} LIBRARY DESTINATION _torchmorph_kernels)
endfunction()

# The sets of SIMD instructions that the machine runs, from AVX2 up. It would never load the baseline beside them.
function(find_native_sets result)
  include(CheckCXXSourceRuns)
  set(CMAKE_REQUIRED_QUIET ON)
  check_cxx_source_runs([[int main() { return !__builtin_cpu_supports("avx2"); }]] TORCHMORPH_HAS_AVX2)
  check_cxx_source_runs([[int main() { return !__builtin_cpu_supports("avx512bw"); }]] TORCHMORPH_HAS_AVX512)
  if(TORCHMORPH_HAS_AVX512)
    set(${result} avx2 avx512 PARENT_SCOPE)
  elseif(TORCHMORPH_HAS_AVX2)
    set(${result} avx2 PARENT_SCOPE)
  endif()
endfunction()

set(sets baseline)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64" AND NOT CMAKE_OSX_ARCHITECTURES MATCHES "arm64")
  if(NOT TORCHMORPH_INSTRUCTION_SETS STREQUAL "native")
    list(APPEND sets ${TORCHMORPH_INSTRUCTION_SETS})
  elseif(CMAKE_CROSSCOMPILING)
    list(APPEND sets avx2 avx512)
  else()
    find_native_sets(sets)
  endif()
endif()

set(avx2_flags -mavx2 -mfma -mbmi -mbmi2 -mpopcnt)
if("baseline" IN_LIST sets)
  if(TORCHMORPH_QUICK_BASELINE AND "avx2" IN_LIST sets)
    add_kernels(baseline 16 -O1)
  else()
    add_kernels(baseline 16)
  endif()
endif()
if("avx2" IN_LIST sets)
  add_kernels(avx2 32 ${avx2_flags})
endif()
if("avx512" IN_LIST sets)
  add_kernels(avx512 64 ${avx2_flags} -mavx512f -mavx512bw -mavx512dq -mavx512vl -mprefer-vector-width=512)
endif()
