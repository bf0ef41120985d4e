#pragma once

#include "krylov/krylov_space.h"

namespace ParaDiag::internal
{
  /// What a few Arnoldi steps from a random vector show of a pencil.
  struct Spectrum
  {
    /// The shift of the ShiftInvert that was probed.
    double sigma = 0;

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
  };

  /// The vectors that probe() holds at most.
  constexpr std::size_t probe_capacity = 48;

  Spectrum
  probe(const ShiftInvert &op);

  /// The top of the spectrum, which a shift for the slow modes does not
  /// resolve. Costs a factorisation.
  double
  estimate_largest_eigenvalue(SolverCache &cache,
                              const Grid &grid,
                              const Spectrum &spectrum);
} // namespace ParaDiag::internal
