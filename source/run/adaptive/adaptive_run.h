#pragma once

#include "linear/verification/error_scale.h"
#include "run/context/run_context.h"

namespace ParaDiag::internal
{
  /// The differential equation of a run with an accuracy, for the change x of
  /// the full state from its #origin. Making one is collective.
  struct AdaptiveRun : RunContext
  {
    /// Throws InvalidInput unless the least that a run needs fits into memory.
    /// @p scales are the sizes of set_scales(), if any.
    AdaptiveRun(const SolveCall &call, const State &initial, ConstView scales);

    /// The matrix of the @p derivative of this order by time, as a sum of M, A
    /// and C.
    MatrixWeights<double>
    matrix_of(unsigned int derivative) const;

    /// That matrix times the full @p u, on the free unknowns.
    Matrix
    force(unsigned int derivative, ConstView u) const;

    /// The rows of @p y that hold the change of S.
    template <typename Unknowns>
    auto
    stored(Unknowns &y) const
    {
      return y.rows(order * dofs.n_full(), n_rows - order * dofs.n_full());
    }

    /// Adds the norms of the state that has this @p change to the @p peaks.
    void
    note_state(ConstView change, PeakNorms &peaks) const;

    /// The measure of the promise.
    ErrorScale
    scale_of(const PeakNorms &peaks) const;

    /// An @p error over the accuracy, in that measure.
    double
    excess(const Norms error, const PeakNorms &peaks) const
    {
      return scale_of(peaks)(error) / accuracy;
    }

    const State &initial;
    const ConstView scales;

    /// The order of the equation, which is 1 or 2.
    const unsigned int order = settings.scheme.is_second_order() ? 2 : 1;
    const double accuracy = settings.scheme.accuracy();

    /// The rows of the unknowns y of BDF steps: x, and below it the velocity or
    /// the change of S, if there is either.
    const std::size_t n_rows =
      order * dofs.n_full() + extra.n_rows() - dofs.n_free();

    /// Each time rank takes the whole run by itself.
    const Grid alone{{}, grid.space};

    /// The initial state with its constraints applied.
    const Matrix initial_boundary = dofs.boundary_part(initial.u);
    const Matrix origin =
      dofs.full_state(dofs.free_part(initial.u), initial_boundary);

    /// The bytes of a full vector, of a factorisation, and those that
    /// memory_limit leaves for inputs, bases, more factorisations and output.
    const double vector_bytes =
      sizeof(double) *
      std::max(1., grid.max(static_cast<double>(dofs.n_full())));
    const double factorization_bytes =
      std::max(vector_bytes, kept.workspace.factorization_bytes);
    const double spare_bytes;

    /// The shortest pulse of a callback, a Function or a nonlinear term that is
    /// sure to be seen. A call costs little on a small mesh.
    const double callback_resolution =
      duration / (kept.workspace.n_rows <= 2000 ? 2048 : 256);
  };
} // namespace ParaDiag::internal
