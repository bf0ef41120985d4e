#pragma once

#include "run/adaptive/adaptive_run.h"

namespace ParaDiag::internal
{
  /**
   * What one step may get wrong in each entry of y, which is the change of the
   * state and, below it in a second-order run, the velocity. That is a share of
   * the accuracy, and at most a small part of the entry itself, so that no step
   * damps a seed that would have grown. All functions are collective in space.
   */
  class LocalTolerance
  {
  public:
    /// Every tolerance is multiplied by the @p tightening. Boundary values have
    /// the rounding of their @p boundary_range, however small they are.
    LocalTolerance(const AdaptiveRun &run,
                   double tightening,
                   double boundary_range);

    /// The step for which tolerances are wanted.
    struct Step
    {
      double time = 0, sigma = 0;

      /// The value of y before it.
      ConstView before{};

      /// Whether it is one of the first after a jump.
      bool is_start = false;

      /// Whether its end is one of the user's times.
      bool is_delivered = false;

      /// Whether local errors add up, with no credit for their decay.
      bool are_errors_summed = false;

      /// The shortest step that the digits of the time allow, over this one.
      double graininess = 0;

      /// The size of the global error so far.
      double carried_error = 0;

      /// Whether it is the very first after a jump.
      bool holds_jump = false;

      /// What the last digit of S moves each entry of the state by. Empty
      /// without storage.
      ConstView rounding{};
    };

    /// Sets the tolerances for a @p step that ends near @p y.
    void
    fit(const Step &step, ConstView y);

    /// Makes the y of the last fit() a part of the run.
    void
    accept();

    /// Takes that y for a hint at the size of a state that has hardly changed
    /// so far.
    void
    take_as_hint();

    /// The largest entry of a local @p error over its tolerance. Unknowns
    /// without mass have no local error.
    double
    error_norm(ConstView error) const;

    /// The same for an @p update of Newton's iteration, where those count too.
    double
    update_norm(ConstView update) const;

    /// The largest entry of a local @p error, in the units of the state.
    double
    size_of(ConstView error) const;

    /// The tolerance for the unknown of Newton's iteration, apart from the
    /// sizes of its entries.
    double
    absolute() const
    {
      return relative_tolerance * scales[run.order - 1];
    }

    /// Whether there are unknowns without mass.
    bool has_algebraic_unknowns = false;

    PeakNorms peaks;

  private:
    /// Takes an unknown for one with mass once its S has changed, as in @p y.
    void
    note_storage(ConstView y);

    const AdaptiveRun &run;
    const double tightening, boundary_range;

    /// For each entry of y: one over its size in set_scales(), and the same
    /// with zero where it has no mass.
    std::vector<double> inverse_units, size_weights;

    /// One over the tolerances.
    std::vector<double> error_weights, update_weights;

    /// A typical row of A over that of M.
    double stiffness;

    double relative_tolerance = 0;

    /// The sizes of the state and of the velocity that tolerances refer to.
    std::array<double, 2> scales{};

    PeakNorms fitted_peaks;
    double peak_speed = 0, fitted_speed = 0, hinted_change = 0;
  };
} // namespace ParaDiag::internal
