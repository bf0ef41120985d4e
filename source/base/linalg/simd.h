#pragma once

// Compiles a kernel for several instruction sets, and picks one when it runs.
// A packaged library cannot be built for the machine that it will run on.

// Marks the parts of a vectorised kernel, which take on its instruction set.
#define PARADIAG_INLINE inline __attribute__((always_inline))

#include "base/linalg/matrix.h"

#include <algorithm>

namespace ParaDiag::internal
{
  /// The most numbers in a register that kernels may use. Tests lower it, to
  /// run what other processors would.
  inline std::size_t lane_limit = 8;

  /// An instruction set whose registers hold @p n numbers.
  template <std::size_t n>
  struct InstructionSet
  {
    static constexpr std::size_t n_lanes = n;

    /// Calls kernel(*this), compiled for this set with all its inline parts.
    template <typename Kernel>
    void
    run(const Kernel &kernel) const
    {
#ifdef __x86_64__
      if constexpr (n == 8)
        run_avx512(kernel);
      else if constexpr (n == 4)
        run_avx2(kernel);
      else
#endif
        kernel(*this);
    }

#ifdef __x86_64__
  private:
    template <typename Kernel>
    [[gnu::target("avx512f,avx2,fma"), gnu::flatten]] void
    run_avx512(const Kernel &kernel) const
    {
      kernel(*this);
    }

    template <typename Kernel>
    [[gnu::target("avx2,fma"), gnu::flatten]] void
    run_avx2(const Kernel &kernel) const
    {
      kernel(*this);
    }
#endif
  };

  /// Calls @p body with the widest InstructionSet of this processor.
  template <typename Body>
  void
  with_instruction_set(const Body &body)
  {
#ifdef __x86_64__
    if (lane_limit >= 8 && __builtin_cpu_supports("avx512f") != 0)
      body(InstructionSet<8>());
    else if (lane_limit >= 4 && __builtin_cpu_supports("avx2") != 0 &&
             __builtin_cpu_supports("fma") != 0)
      body(InstructionSet<4>());
    else
#endif
      body(InstructionSet<2>());
  }

  /// InstructionSet::run() with that set.
  template <typename Kernel>
  void
  vectorized(const Kernel &kernel)
  {
    with_instruction_set([&](const auto set) { set.run(kernel); });
  }

  /// A register of @p n numbers. Compilers emulate one that is too wide through
  /// memory, at a thirtieth of the speed.
  template <std::size_t n>
  struct Register
  {
    using Lanes [[gnu::vector_size(n * sizeof(double))]] = double;

    /// A register's type for any n numbers in memory.
    using Unaligned [[gnu::vector_size(n * sizeof(double)),
                      gnu::aligned(sizeof(double)),
                      gnu::may_alias]] = double;
  };

  template <>
  struct Register<1>
  {
    using Lanes = double;
  };

  /// A row of a block of @p width columns, in registers of @p n_lanes. A sparse
  /// kernel on such rows reads its matrix once for all columns.
  template <typename Number, std::size_t width, std::size_t n_lanes>
  struct alignas(width * sizeof(double)) Row
  {
    static constexpr bool is_real = std::is_same_v<Number, double>;

    /// this += factor * x
    PARADIAG_INLINE void
    add(const double factor, const Row &x)
    {
      for (std::size_t k = 0; k < n_parts * n_registers; ++k)
        registers[k] += factor * x.registers[k];
    }

    PARADIAG_INLINE void
    add(const Complex factor, const Row &x)
    {
      add(factor.real(), x);
      for (std::size_t k = 0; k < n_registers; ++k)
      {
        registers[k] -= factor.imag() * x.registers[n_registers + k];
        registers[n_registers + k] += factor.imag() * x.registers[k];
      }
    }

    /// this = factor * x, for another row x.
    PARADIAG_INLINE void
    assign(const Number factor, const Row &x)
    {
      for (auto &lanes : registers)
        lanes = decltype(+lanes){};
      add(factor, x);
    }

    /// Register by register, where a compiler would copy bytes through memory.
    PARADIAG_INLINE void
    copy(const Row &x)
    {
      for (std::size_t k = 0; k < n_parts * n_registers; ++k)
        registers[k] = x.registers[k];
    }

    /// Reads a block of one row, and pads it with zeros.
    PARADIAG_INLINE void
    read(const Block<const Number> x)
    {
      for (std::size_t j = 0; j < width; ++j)
      {
        const Number entry = j < x.n_columns ? x(0, j) : Number();
        entries(0)[j] = std::real(entry);
        if constexpr (!is_real)
          entries(1)[j] = entry.imag();
      }
    }

    PARADIAG_INLINE void
    write(const Block<Number> x) const
    {
      for (std::size_t j = 0; j < std::min(width, x.n_columns); ++j)
        if constexpr (is_real)
          x(0, j) = entries(0)[j];
        else
          x(0, j) = {entries(0)[j], entries(1)[j]};
    }

    PARADIAG_INLINE double *
    entries(const std::size_t part)
    {
      return reinterpret_cast<double *>(registers + part * n_registers);
    }

    PARADIAG_INLINE const double *
    entries(const std::size_t part) const
    {
      return reinterpret_cast<const double *>(registers + part * n_registers);
    }

    /// The real parts, then the imaginary ones.
    static constexpr std::size_t n_parts = is_real ? 1 : 2;
    static constexpr std::size_t n_registers = (width + n_lanes - 1) / n_lanes;
    typename Register<width / n_registers>::Lanes
      registers[n_parts * n_registers];
  };
} // namespace ParaDiag::internal
