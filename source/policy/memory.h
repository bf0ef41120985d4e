#ifndef PARADIAG_POLICY_MEMORY_H
#define PARADIAG_POLICY_MEMORY_H

#include "methods/methods.h"

namespace ParaDiag::internal
{
  /// Divides memory_limit among windows, bases and factorisations. The same on
  /// all ranks.
  class MemoryBudget
  {
  public:
    /// For @p n_steps steps in windows of @p steps_per_window, or of any length
    /// if that is 0.
    MemoryBudget(const Context &context,
                 std::size_t n_steps,
                 std::size_t steps_per_window,
                 std::size_t n_boundary_values);

    struct Grant
    {
      Plan plan;

      /// How many real factorisations may be kept; a complex one counts twice.
      std::size_t n_factorizations = 0;

      /// The least memory with which the method would run.
      double bytes_needed = 0;
      bool fits = false;
    };

    Grant
    grant(Method method) const;

    /// grant(), or InvalidInput with the figure needed.
    Grant
    demand(Method method) const;

  private:
    /// What a method holds at once: real factorisations, vectors, and copies of
    /// a dense window.
    struct Footprint
    {
      double n_factorizations = 0;
      double n_vectors = 0;
      double n_windows = 0;
      bool has_basis = false;
    };

    Footprint
    footprint(Method method) const;
    Grant
    divide(Method method, double set_aside) const;

    const Context &context;
    const std::size_t n_steps;
    const std::size_t steps_per_window;
    const double n_boundary_values;
    const double limit;
    const double n_threads;
  };
} // namespace ParaDiag::internal

#endif
