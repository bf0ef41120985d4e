#pragma once

#include "base/linalg/matrix.h"

namespace ParaDiag::internal
{
  /// Newmark's two updates, solved for the velocity and the acceleration that a
  /// change of the displacement implies. They take no matrix, and so hold for
  /// the entries of a vector and for any weighted sum of them. A *motion* has
  /// the velocity and the acceleration as its two columns.
  struct Kinematics
  {
    /// Whether errors of the displacements stay bounded in advance(), or grow
    /// no faster than a power of the number of steps.
    bool
    is_stable() const
    {
      return 2 * beta >= gamma;
    }

    /// Takes the @p motion through a step with this @p change.
    void
    advance(ConstView change, View motion) const;

    /// The motion after @p n steps is [v a u_0 ... u_n] times these weights.
    Matrix
    weights(std::size_t n) const;

    /// The velocities or accelerations, by the @p order of the derivative, of
    /// the steps that lead to the columns of @p x from zero and from this @p
    /// motion.
    Matrix
    derivatives(unsigned int order, ConstView x, Matrix motion) const;

    double beta = 0, gamma = 0, step_size = 0;
  };
} // namespace ParaDiag::internal
