#pragma once

// Small dense systems with any nonlinear term and varying matrices, and full
// Newton at every step as their oracle.

#include "support/stepper.h"

namespace Tests
{
  struct System
  {
    /// M = I, and everything else zero.
    explicit System(unsigned int n);

    /// The same in other @p units of the unknowns, with @p weights on the
    /// equations.
    System
    scaled(const Vector &units, const Vector &weights) const;

    FullMatrix mass, stiffness;
    Vector u0, v0;
    std::vector<Problem::Source> sources;

    struct Varying
    {
      FullMatrix matrix;
      std::function<double(double)> coefficient;
    };
    std::vector<Varying> varying;

    /// Adds N to n, and dN/du to the matrix if there is one. May be empty.
    std::function<
      void(double t, const Vector &u, Vector &n, FullMatrix *jacobian)>
      term;

    /// Whether the library gets that derivative too.
    bool gives_jacobian = false;
  };

  /// Adds the Laplacian of a chain of @p count unknowns from @p first on, whose
  /// links have this @p conductance.
  void
  add_chain(FullMatrix &matrix,
            unsigned int first,
            unsigned int count,
            double conductance);

  /// The steps of a theta, BDF, Caputo or Newmark scheme, or of a Runge-Kutta
  /// scheme whose last stage is its result. Throws std::runtime_error if a step
  /// has no solution.
  Steps
  newton_loop(const System &system, const ParaDiag::Settings &settings);

  /// Solves by the library. @p prepare may change the stepper first.
  Outcome
  run(const System &system,
      const Data &data,
      const std::function<void(Stepper &)> &prepare = {});

  bool
  has_note(const ParaDiag::Report &report, const std::string &part);
} // namespace Tests
