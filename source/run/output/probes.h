#pragma once

#include "run/context/run_context.h"
#include "run/output/acceleration_rounding.h"

namespace ParaDiag::internal
{
  /// The weights of the probes on full vectors, checked, as rows on the
  /// first space rank.
  SparseMatrix
  probe_weights(const RunContext &run);

  /// The highest derivative in time that a probe of the @p problem reads.
  unsigned int
  probed_order(const Problem &problem);

  /// That derivative, for a window of these @p rules.
  ProbedDerivative
  probed_derivative(const Problem &problem, const SchemeRules &rules);

  /// Overwrites the rows of @p values whose probes read the derivative of this
  /// @p order with those of the @p derivatives.
  void
  take_derivatives(const Problem &problem,
                   unsigned int order,
                   ConstView derivatives,
                   View values);

  /// Computes the user's probes, which are weighted sums w . u of the state or
  /// of its derivatives, at every step of a solved window, without forming the
  /// states. The first space rank holds the weights w, one in each row. All
  /// functions are collective, and give every rank a row for each probe.
  class Probes
  {
  public:
    explicit Probes(const RunContext &run);

    /// Whether they take derivatives from the Kinematics of this @p rule, and
    /// so need the SolvedWindow::motion.
    bool
    follow_motion(const VelocityRule &rule) const;

    /// The weights times the full vectors @p u.
    Matrix
    of_vectors(ConstView u) const;

    /// The weights times the states of the @p window, whatever the probes read.
    Matrix
    of_states(const SolvedWindow &window) const;

    /// The values in the steps of the @p window that follows the @p history. @p
    /// velocity is null in a first-order run.
    Matrix
    read(const SolvedWindow &window,
         const History &history,
         VelocityStep *velocity);

    /// That of the accelerations which read() has given so far.
    AccelerationRounding rounding;

  private:
    /// For each probe of an acceleration, the size of the terms that its @p
    /// changes in the @p window are sums of. Zero for the other probes.
    std::vector<double>
    term_sizes(const SolvedWindow &window, ConstView changes) const;

    /// On the first space rank: the weights times the changes of the free
    /// unknowns and times the boundary values.
    Matrix
    of_changes(const SolvedWindow &window) const;

    /// On all ranks, the @p values of the first space rank.
    Matrix
    shared(Matrix values) const;

    const RunContext &run;
    const unsigned int order = probed_order(run.problem);
    SparseMatrix weights, on_free, on_boundary;
  };
} // namespace ParaDiag::internal
