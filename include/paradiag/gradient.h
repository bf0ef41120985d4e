#ifndef PARADIAG_GRADIENT_H
#define PARADIAG_GRADIENT_H

#include <paradiag/report.h>

#include <functional>
#include <utility>
#include <vector>

namespace ParaDiag
{
  /**
   * The derivatives of a function J of the probes' values and of the states
   * that are delivered: every Settings::output_interval steps, and the last.
   * Either member may be empty. They are called after the forward run, on all
   * ranks, in any order, and perhaps more than once for a step. Probes count
   * from 0 and steps from 1.
   */
  template <typename VectorType>
  struct Objective
  {
    /// dJ by the value of a probe after a step.
    std::function<double(unsigned int probe, unsigned int step)>
      probe_derivative;

    /// Writes dJ by each entry of @p u into a vector that comes sized and
    /// zeroed. @p u has its constraints distributed.
    std::function<void(double t,
                       const VectorType &u,
                       unsigned int step,
                       VectorType &dJ_by_u)>
      state_derivative;
  };

  /// The derivatives of an Objective by the data of a run: exactly those of the
  /// discrete scheme, but for the tolerance.
  template <typename VectorType>
  struct Gradient
  {
    /// The derivative by a function a of time, as pairs (t, d) in ascending
    /// order: a change da gives dJ = sum d * da(t).
    using Series = std::vector<std::pair<double, double>>;

    /**
     * The derivative by a raw matrix, as pairs (left, right): any change dA
     * gives dJ = sum left . (dA right). The constrained entries are
     * filled in already; distributing again would add inhomogeneities twice.
     */
    using Pairs = std::vector<std::pair<VectorType, VectorType>>;

    /// By each entry of u, as it is passed.
    VectorType initial_state;

    /// By each entry of v. Empty for a first-order equation.
    VectorType initial_velocity;

    /// By the amplitude of each `add_source(load, amplitude)`, in order.
    std::vector<Series> amplitudes;

    /// By the coefficient of each TimeStepper::add_stiffness(), in order.
    std::vector<Series> coefficients;

    /// By the stiffness matrix of reinit(), Rayleigh's damping included.
    Pairs stiffness;

    /// By the mass matrix, likewise.
    Pairs mass;

    /// By the matrix of TimeStepper::set_damping(). Empty without one.
    Pairs damping;

    /// The choices of the forward run, with the work and the errors of both. If
    /// TimeStepper::request_stop() has ended either, all other members are
    /// empty.
    Report report;
  };
} // namespace ParaDiag

#endif
