#pragma once

#include "linear/krylov/shift_invert.h"

namespace ParaDiag::internal
{
  /// Estimates of the eigenvalues and the non-normality of a pencil, from a few
  /// Arnoldi steps with T = (M + sigma A)^-1 M on a random vector.
  struct Spectrum
  {
    /// The shift of the ShiftInvert that was probed.
    double sigma = 0;

    /// The steps of the run that it was probed for.
    std::size_t n_steps = 0;

    /// Approximate eigenvalues of T, one of each conjugate pair.
    std::vector<Complex> samples;

    /// The extreme real parts of the eigenvalues of the pencil that they stand
    /// for.
    double lowest = 0;
    double highest = 0;

    /// The largest imaginary part among those that oscillate faster than they
    /// decay.
    double frequency = 0;

    /// The relative error and residual that rounding leaves in a solve for a
    /// smooth vector.
    double error_noise = 0;
    double residual_noise = 0;

    Units units;

    /// Whether the eigenvalues alone tell how the Euclidean norm of an error
    /// changes.
    bool is_normal = false;

    /// The small matrix to which a few Arnoldi steps reduce T = (M + sigma
    /// A)^-1 M. It shows the transient growth that eigenvalues miss.
    struct ProjectedOperator
    {
      Matrix t;

      /// Random vectors that together are as strong in any one direction as a
      /// vector of length one, in the Units, is in its own.
      Matrix defects;

      /// The Gram matrix of the basis, in the user's units.
      Matrix gram;
    };

    /// T in the whole space of the probe and, unless that is invariant, in a
    /// part of it.
    std::vector<ProjectedOperator> projections;

    /// The defects of the first projection, as vectors.
    Matrix defects;
  };

  /// The vectors that probe() holds at most.
  constexpr std::size_t probe_capacity = 48;

  /// The spectrum, resolved well enough for a run of @p n_steps. Its units are
  /// those of @p exact, raised as far as needed.
  Spectrum
  probe(const ShiftInvert &exact,
        const WindowEquation &equation,
        std::size_t n_steps);

  /// The top of the spectrum, which a shift for the slow modes does not
  /// resolve. Costs a factorisation.
  double
  estimate_largest_eigenvalue(SolverCache &cache,
                              const Grid &grid,
                              const Spectrum &spectrum);
} // namespace ParaDiag::internal
