#pragma once

#include "linear/verification/amplification.h"
#include "time/window/window.h"

namespace ParaDiag::internal
{
  /// The Norms of each column of a window, as the rows l2 and max.
  using ColumnNorms = Matrix;

  /// The norms of a window's residual R, and of its *defects* K^-1 R with K = M
  /// + sigma A, which are in the units of the state.
  struct Defects
  {
    /// The size of each column's defect, in the Units.
    ColumnNorms by_column;

    /// The joint size of the defects whose steps are not known.
    Norms unplaced;

    double residual_norm = 0;

    /// The sizes of the running sums of the defects, if
    /// ErrorEstimator::needs_sums().
    ColumnNorms summed{};

    /// The sizes of the defects of the ProbedDerivative, where they are known.
    ColumnNorms of_derivative{};
  };

  /// The sizes of the defects shapes * weights, without their residual.
  Defects
  sizes_of(const Communicator &space,
           ConstView space_factors,
           ConstView weights);

  /// Adds defects of which only a random @p sketch in time is known.
  void
  add_unplaced(const Communicator &space, ConstView sketch, Defects &defects);

  /// The norm of each step's change from the start of its window, and the
  /// largest state and change of the run, to which errors are relative.
  struct StepNorms
  {
    ColumnNorms changes;
    PeakNorms peaks;

    /// The largest length of the ProbedDerivative, where that is known.
    double derivative = 0;
  };

  /**
   * Tells how wrong a window may be. A small residual does not show that: large
   * rows swamp it, and the scheme may amplify it. So the residual is turned
   * into defects in the units of the state, by K^-1, and those into errors, by
   * the Amplification.
   */
  class ErrorEstimator
  {
  public:
    /// For a run of @p n_steps, and the @p spectrum of @p op. No window, with
    /// its later steps, exceeds @p n_followed_steps.
    ErrorEstimator(const WindowOperator &lhs,
                   const ShiftInvert &op,
                   const Spectrum &spectrum,
                   std::size_t n_steps,
                   std::size_t n_followed_steps);

    /// The sizes of the defects vectors * coordinates.
    Defects
    measure(ConstView vectors,
            ConstView coordinates,
            const ProbedDerivative &probed = {}) const;

    /// The defects of a dense residual that is dealt out by steps.
    Defects
    measure(ConstView residual, std::size_t n_steps) const;

    /// Adds a residual of which only a random @p sketch is known.
    void
    add_sketch(Defects &defects, Matrix sketch) const;

    /// The ColumnNorms of a window by steps, or of what @p transform makes of
    /// copies of its columns.
    ColumnNorms
    norms_by_column(ConstView x,
                    std::size_t n_steps,
                    const std::function<void(View)> &transform = {}) const;

    /// The StepNorms of the dense X of a window.
    StepNorms
    step_norms(const Window &window, ConstView x) const;

    /// The largest error that @p defects cause within their window.
    Norms
    error(const Defects &defects) const;

    /// The Euclidean error that rounding gives a plain loop through states of
    /// the sizes in the row @p lengths.
    double
    rounding_error(ConstView lengths) const;

    /// The relative error that rounding alone would give a run, roughly.
    double
    typical_rounding_error(const Window &window) const;

    /// The relative error of a run in which each window starts from a wrong
    /// state as large as its largest.
    double
    restart_error(const Window &window) const;

    /// The largest error within @p n_steps of a wrong state of size one, in the
    /// Units.
    double
    state_response(std::size_t n_steps) const;

    /// Whether the run is so long that second differences turn the last digits
    /// of X into large defects. Those cancel in their sums.
    bool
    needs_sums() const;

    /// How many such windows the run has.
    double
    n_windows(const Window &window) const
    {
      return static_cast<double>(n_run_steps) /
             static_cast<double>(window.n_steps);
    }

    /// Turns an error in this window into one of the whole run.
    double
    run_factor(const Window &window) const;

    const WindowOperator &lhs;
    const ShiftInvert &op;
    const Spectrum &spectrum;
    Amplification amplification;
    const std::size_t n_run_steps;

    /// By how much errors may grow in later steps of another size.
    double later_growth = 1;

  private:
    /// The defect that rounding makes in a step, relative to the state.
    double
    rounding_defect() const;
  };
} // namespace ParaDiag::internal
