#pragma once

#include "problem/load/extra_terms.h"

namespace ParaDiag::internal
{
  /// One of the user's functions of time (a load, a coefficient, boundary
  /// values), reduced to one number that changes whenever it does.
  struct Input
  {
    /// The number for one time, and the size that a change is relative to.
    struct Reading
    {
      double value = 0, size = 0;

      /// Whether @p other is off by more than a relative @p tolerance, and than
      /// the last digits that assembling on threads changes.
      bool
      differs_from(const Reading other, const double tolerance = 0) const
      {
        return std::abs(value - other.value) >
               std::fmax(tolerance, 1e-10) * std::max(size, other.size);
      }
    };

    std::string name;

    /// Collective in space if it #is_costly.
    std::function<Reading(StageTime)> read;

    /// Whether it fills a vector, and whether that depends on the state.
    bool is_costly = false, needs_state = false;

    /// If set, it gives the reading for the last step as read() does, but from
    /// the vector that a window has asked for, if there is one.
    std::function<Reading(StageTime)> recall{};
  };

  /// Whether one of the @p inputs gives another value when it is read again, at
  /// some of the first @p n_steps. Collective in space.
  bool
  are_random(const std::vector<Input> &inputs, std::size_t n_steps);

  /// The inputs of a run. A nonlinear term is read at the full @p state, which
  /// is not copied.
  std::vector<Input>
  inputs_of(const ExtraTerms &extra, const Matrix &state);
} // namespace ParaDiag::internal
