#pragma once

#include "linear/krylov/reduced_space.h"
#include "linear/krylov/shift_invert.h"

namespace ParaDiag::internal
{
  /// Arnoldi's process: grows an orthonormal basis W of a Krylov space of T =
  /// (M + sigma A)^-1 M. With the vectors N that are found but not yet used, T
  /// W = [W N] H and start = [W N] G hold exactly. The residual of a projected
  /// problem therefore lies in span(N), and its coordinates there tell which of
  /// them to use next.
  ///
  /// The inner product is M's if T is self-adjoint in it. Otherwise it is that
  /// of an EnergyPencil, or of the Units or, if those are uniform, again M's
  /// where that is definite.
  class Arnoldi
  {
  public:
    /// Makes a new space in @p home, which tracks [G H] from now on. If one is
    /// there, it must be an earlier one of the same T, and is grown further.
    Arnoldi(std::optional<ReducedSpace> &home,
            const ShiftInvert &op,
            Matrix start,
            std::size_t capacity);

    /// H, which is symmetric in its rows of W if T is self-adjoint.
    ConstView
    h() const
    {
      return space.tracked.columns(n_start, space.dimension());
    }
    ConstView
    g() const
    {
      return space.tracked.columns(0, n_start);
    }

    /// T in the coordinates of W.
    ConstView
    projection() const
    {
      return space.active(h());
    }

    /// Moves N * @p directions, whose columns are orthonormal, to W, at one
    /// solve each. Without columns, all of N is moved.
    void
    activate(ConstView directions = {});

    /// Activates all of N until W has this @p dimension, or is invariant.
    void
    grow_to(std::size_t dimension);

    /// Adds to W what is new in @p x, and returns the number of vectors added.
    std::size_t
    extend(Matrix x);

    /// Activates what T made of the last @p count vectors, and returns their
    /// number.
    std::size_t
    continue_from_last(std::size_t count);

    /// The coordinates in N of T times these Ritz @p vectors, which are their
    /// residuals.
    ComplexMatrix
    ritz_residuals(Block<const Complex> vectors) const;

    /// The eigenvalues of the projected pencil.
    std::vector<Complex>
    ritz_values() const;

    ReducedSpace &space;
    const ShiftInvert &op;

  private:
    Matrix
    absorb(Matrix x, double negligible);

    void
    step(ConstView directions, double negligible);

    /// Activates the span of the pending part of the coordinates @p x.
    std::size_t
    activate_span(ConstView x, double negligible);

    const std::size_t n_start;
  };
} // namespace ParaDiag::internal
