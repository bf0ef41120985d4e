#pragma once

#include "base/linalg/dense.h"
#include "base/parallel/grid.h"

#include <functional>

namespace ParaDiag::internal
{
  /// A diagonal scaling D of the free unknowns, in which each counts about as
  /// much as the others. Errors are measured as D x.
  struct Units
  {
    /// Where the scaling is from, which decides the inner product of a Krylov
    /// space.
    enum class Source
    {
      /// D is the identity, on all ranks.
      none,
      /// Fields: D is constant on each, and so commutes with M and A.
      fields,
      /// units_of_operator()
      operator_gain,
      /// units_of_solution(): D overrules the inner product of M.
      solution
    };

    bool
    is_uniform() const
    {
      return source == Source::none;
    }

    /// x = D x
    void
    measure(const View x) const
    {
      scale_rows(weights, x);
    }

    /// x = D^-1 x
    void
    restore(const View x) const
    {
      scale_rows(reciprocals(weights), x);
    }

    /// Multiplies D by that of the @p fields. That is at least one, so it can
    /// only tighten a goal.
    void
    magnify(const Units &fields);

    Source source = Source::none;

    /// The diagonal of D; empty for the identity.
    std::vector<double> weights{};
  };

  /// The @p units, with that of every unknown raised which the operator @p t
  /// makes much larger than it is, until there is none. No error then grows
  /// merely by changing its field.
  Units
  units_of_operator(const Grid &grid,
                    std::size_t n_rows,
                    const std::function<Matrix(ConstView)> &t,
                    Units units);

  /// Units in which every unknown changes about as much as the others, in a
  /// window @p x that is dealt out by steps.
  Units
  units_of_solution(const Grid &grid, ConstView x);
} // namespace ParaDiag::internal
