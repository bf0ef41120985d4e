#pragma once

#include "krylov/orthonormal_basis.h"
#include "krylov/shift_invert.h"

namespace ParaDiag::internal
{

  /**
   * A rational Krylov space with orthonormal basis W, and the *pending*
   * vectors N that are orthogonal to it and make the relations
   *
   *     T W = [W N] H,   start = [W N] G
   *
   * exact. The residual of a projected problem therefore lies in span(N), and
   * its coordinates there tell which directions to activate next.
   *
   * The inner product is M's if T is self-adjoint in it, and then H is
   * symmetric. Otherwise it is that of an EnergyPencil, or of the Units or, if
   * those are uniform, again M's where that is definite.
   */
  class KrylovSpace
  {
  public:
    KrylovSpace(const ShiftInvert &op, Matrix start, std::size_t capacity);

    std::size_t
    dimension() const
    {
      return n_active;
    }
    std::size_t
    n_pending() const
    {
      return basis.size() - n_active;
    }
    bool
    is_symmetric() const
    {
      return symmetric;
    }

    /// Whether vectors may have been left out for want of room.
    bool
    is_full() const
    {
      return capped && basis.size() == basis.capacity();
    }

    /// [W N]
    ConstView
    vectors() const
    {
      return basis.vectors();
    }

    ConstView
    h() const
    {
      return coordinates.columns(n_start, n_active);
    }
    ConstView
    g() const
    {
      return coordinates.columns(0, n_start);
    }

    /// The rows of @p x that belong to W, or to N.
    ConstView
    active(const ConstView x) const
    {
      return x.rows(0, n_active);
    }
    ConstView
    pending(const ConstView x) const
    {
      return x.rows(n_active, n_pending());
    }

    /// Moves N * directions, whose columns are orthonormal, to W, at one solve
    /// each.
    void
    activate(ConstView directions);

    /// Adds to W what is new in @p x, and returns the number of vectors added.
    std::size_t
    extend(Matrix x);

    /// Activates what T made of the last @p count vectors, and returns their
    /// number.
    std::size_t
    continue_from_last(std::size_t count);

    /// The eigenvalues of the projected pencil.
    std::vector<Complex>
    ritz_values() const;

    /// Gives up W.
    Matrix
    release()
    {
      return basis.release(n_active);
    }

    const ShiftInvert &op;

  private:
    /// Takes @p x into the basis, but for a @p negligible fraction, and returns
    /// its coordinates.
    Matrix
    absorb(Matrix x, double negligible);

    void
    activate(ConstView directions, double negligible);

    /// Activates the span of the pending part of @p x, given by coordinates.
    std::size_t
    activate_span(ConstView x, double negligible);

    const bool symmetric;
    const std::size_t n_start;
    OrthonormalBasis basis;
    const bool capped;
    std::size_t n_active = 0;

    /// [G H]
    Matrix coordinates;
  };
} // namespace ParaDiag::internal
