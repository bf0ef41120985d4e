#pragma once

#include "base/linalg/dense.h"
#include "linear/verification/judge.h"
#include "nonlinear/error_transport/perturbation.h"
#include "nonlinear/error_transport/remainder_share.h"
#include "nonlinear/error_transport/tangent_model.h"

namespace ParaDiag::internal
{
  /// The estimated error of a nonlinear run between two windows, with the pace
  /// at which the true nonlinear term is sampled for it.
  struct TransportState
  {
    std::optional<Perturbation> perturbation;
    std::optional<RemainderShare> share;

    /// Whether the error has become as large as the solution, so that there is
    /// nothing more to learn.
    bool is_saturated = false;

    /// The steps from one sample of the true terms to the next, and those since
    /// the last.
    std::size_t spacing = 1, n_unsampled = 0;

    /// The steps that are yet to be taken singly after an abrupt one. What has
    /// begun there may be too short for a coarse step to see.
    std::size_t n_watched = 0;

    /// What N' - J has added to the terms in the steps before the last sample.
    /// It acts in the next step, so that stiff entries have let go of it when
    /// the error is measured again.
    Matrix owed_terms;

    /// What S' - J made of the error at the last sample. It counts as stored
    /// until the next, so that the error's content is conserved. No rows
    /// without storage.
    Matrix storage_remainder;

    /// The Jacobian of the last window.
    std::weak_ptr<Jacobian> last_jacobian;
  };

  /// The estimated error of a nonlinear run while it is advanced through one
  /// window. It adds the rounding of the steps, and records the largest size.
  class WindowErrorState
  {
  public:
    WindowErrorState(NonlinearRun &run,
                     TransportState &carried,
                     const Window &window,
                     const Candidate &candidate,
                     const ErrorScale &scale,
                     double limit);

    /// Whether the terms change abruptly in one of the steps [first, end): as
    /// the solver has found, or by a switch.
    bool
    is_abrupt(std::size_t first, std::size_t end) const;

    /// FrozenJacobian::factorize() on all ranks.
    bool
    factorize(FrozenJacobian &jacobian) const;

    /// Adds the rounding of the unseen steps, in which X was about that of this
    /// @p column, and measures the result.
    void
    sample(std::size_t column, std::size_t n_steps_done);

    /// Records the error after so many steps of the window.
    void
    measure(std::size_t n_steps_done);

    /// The multiple of the perturbation over which differences are taken.
    double
    difference_factor() const;

    NonlinearRun &run;
    TransportState &carried;
    const Window &window;
    const ResidualAndJacobian &linearized;
    TangentModel tangent;
    ErrorPropagator::Result growth;

    /// The most that difference_factor() gives.
    double most_magnification;

    /// Whether the perturbation could not be taken through some step, so that
    /// nothing is known of the error.
    bool has_failed = false;

  private:
    /// How much more the error stores than it would have at the start of the
    /// run. It may grow by that when the capacity falls again, as it does once
    /// latent heat is used up.
    double
    storage_ratio() const;

    const WindowOperator &lhs = run.lhs;
    Perturbation &perturbation = *carried.perturbation;
    const ErrorScale &scale;
    const double limit;

    /// For each step, whether a coefficient jumps in it.
    const std::vector<bool> switches;
    const Matrix signs = random_vectors(lhs.grid.space,
                                        run.extra.dofs.n_free(),
                                        1,
                                        19 + window.n_later_steps);

    double error = 0;
    std::size_t last_trusted = 0;
  };
} // namespace ParaDiag::internal
