#pragma once

// Compiles a kernel for several instruction sets, of which the loader picks
// one. A packaged library cannot be built for the machine that it will run on.
#if defined(__x86_64__) && defined(__gnu_linux__) && defined(__GNUC__) &&      \
  !defined(__clang__) && !defined(__SANITIZE_THREAD__)
#define PARADIAG_SIMD                                                          \
  __attribute__((target_clones("avx512f", "fma", "default")))
#else
#define PARADIAG_SIMD
#endif

// For the parts of such a kernel, which take on its instruction set.
#define PARADIAG_INLINE inline __attribute__((always_inline))
