#pragma once

#include "time/schemes/symbol.h"

#include <functional>
#include <paradiag/pencil.h>

namespace ParaDiag::internal
{
  /// Is given the amplitudes @p y of some modes in some columns of a window.
  using TakeModes = std::function<
    void(std::size_t first_mode, std::size_t first_column, ConstView y)>;

  /// The most modes that are handed over at once.
  constexpr std::size_t modes_per_task = 32;

  /// Steps the @p modes, a diagonal pencil, through a window whose right-hand
  /// side is @p load * @p time_factors. A new step size costs next to nothing.
  /// The amplitudes go to @p take, on threads, since long runs would spend more
  /// time on storing them than on this.
  void
  step_modes(const WindowEquation &equation,
             const Pencil &modes,
             ConstView load,
             ConstView time_factors,
             const TakeModes &take);

  /// The same, and returns all amplitudes.
  Matrix
  step_modes(const WindowEquation &equation,
             const Pencil &modes,
             ConstView load,
             ConstView time_factors);
} // namespace ParaDiag::internal
