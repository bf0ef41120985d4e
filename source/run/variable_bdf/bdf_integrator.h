#pragma once

#include "run/variable_bdf/bdf_history.h"
#include "run/variable_bdf/corrector.h"
#include "run/variable_bdf/step_limits.h"

namespace ParaDiag::internal
{
  /**
   * Takes steps of the backward differentiation formulas, of the order and size
   * that their local errors allow, and starts anew after each jump. Beside the
   * state it carries its global error, which obeys the same formula with the
   * local errors as its source. All functions are collective in space.
   */
  class BdfIntegrator
  {
  public:
    /// The @p tightening is that of LocalTolerance. The run is given up if it
    /// would take more than the @p most_steps.
    BdfIntegrator(const AdaptiveRun &run,
                  const ResolvedInputs &inputs,
                  double tightening,
                  double most_steps);

    /// A state, with the velocity beside it in a second-order run, and the
    /// estimate of its global error.
    struct Result
    {
      Matrix state;
      Norms error;
      double time = 0;
      bool is_crossing = false;
    };

    /// Looks for the crossing of a threshold up to a time, from that of the
    /// call before.
    using CrossingSearch = std::function<std::optional<double>(double end)>;

    /// Steps on to the @p wanted time, which is later than in the call before,
    /// or to a crossing that the @p search finds, if there is one. Throws
    /// NoConvergence if no step can be taken.
    Result
    advance_to(double wanted, const CrossingSearch &search);

    /// The full state at a time @p t within the last step.
    Matrix
    state_at(double t) const;

    const PeakNorms &
    peaks() const
    {
      return tolerance.peaks;
    }

    std::size_t n_steps = 0;

  private:
    double
    time() const
    {
      return states.time();
    }

    /// The shortest step that the digits of the time allow.
    double
    shortest_step() const;

    /// What LocalTolerance has to know of a step from the state @p before.
    LocalTolerance::Step
    step_to(double t, double step_sigma, ConstView before) const;

    /// Takes the first steps after a jump, up to the time @p stop at most.
    void
    start(double stop);

    /// Tries that in steps of the size @p h. Returns their local error in
    /// tolerances, which is infinite if one has no solution. They are kept if
    /// that is within one, or if they are @p forced.
    double
    try_start(double h, double stop, bool forced);

    /// Takes one step towards the time @p stop, or asks for a new start.
    void
    take_step(double stop);

    /// The local errors of a step in tolerances, by the orders from one below
    /// the present one to one above; infinite where unknown.
    using LocalErrors = std::array<double, 3>;

    /// What the @p error of M u + S moves y by in a step. Where the capacity
    /// jumps, it is smoother than the error of u. Without storage it is the
    /// error itself.
    Matrix
    by_content(ConstView error);

    /// The larger of a @p local error and by_content(), in each entry of the
    /// state.
    Matrix
    with_storage_error(ConstView local);

    /// Tries a step to the time @p t, like try_start().
    LocalErrors
    try_step(double t, bool forced);

    /// Chooses the order and size of the next step from the @p errors of one of
    /// the size @p h.
    void
    choose_step(const LocalErrors &errors, double h, bool is_accepted);

    /// Solves for the unknowns without mass in an interpolated @p y at the time
    /// @p t.
    void
    make_consistent(double t, View y);

    /// Counts a step, and throws if the run would take too many.
    void
    count_step(double local_size);

    [[noreturn]] void
    give_up(const std::string &cause) const;

    const AdaptiveRun &run;
    const ResolvedInputs &inputs;
    const double most_steps;
    const StepLimits limits{run, inputs};
    LocalTolerance tolerance;
    NewtonMatrix matrix{run, limits.longest / BdfHistory::step_per_sigma(
                                                BdfHistory::highest_order)};
    Corrector corrector{run, inputs, matrix, tolerance};
    const std::size_t n_rows = run.n_rows;

    BdfHistory states{n_rows}, errors{n_rows};

    /// The size of the last local error, and the sum of all where they may
    /// oscillate. The formula damps such a mode, and its error with it.
    double last_local_error = 0, summed_errors = 0;

    /// By how much the carried error may be off. Its sources cancel, but what
    /// is wrong with them does not. This grows and decays as that error does.
    double uncertainty = 0;

    /// The sizes of the last and of the largest carried error.
    double carried_size = 0, largest_carried_size = 0;

    /// Set once the error has outgrown all measure, and is no longer carried.
    bool is_error_lost = false;

    /// The order and the sigma of the next step, the steps since either has
    /// changed, and the order of the last step.
    std::size_t order = 1;
    double sigma = 0;
    std::size_t n_steady_steps = 0, last_order = 1;

    /// The user's time that is being stepped to, and whether the run may end at
    /// any time before.
    double output_time = 0;
    bool has_thresholds = false;

    bool needs_start = true;
    double start_size;

    /// The steps in a row that were as short as they can be, and the time at
    /// which the progress was last checked.
    std::size_t n_stalled_steps = 0;
    double checked_time = run.settings.initial_time;
  };
} // namespace ParaDiag::internal
