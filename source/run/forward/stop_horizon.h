#pragma once

#include "run/output/thresholds.h"

namespace ParaDiag::internal
{
  /**
   * Keeps the windows of a run that may stop from reaching too far beyond that
   * stop. What lies there costs work, may fail, and may be so large that errors
   * which are small beside it ruin the steps before.
   */
  class StopHorizon
  {
  public:
    StopHorizon(const RunContext &run, bool has_thresholds);

    /// The most steps for the window after @p n_done steps.
    std::size_t
    most_steps(std::size_t n_done) const;

    /// Takes note of the steps that Thresholds::forecast() expects.
    void
    expect_stop_in(const double n_steps)
    {
      n_expected_steps = n_steps;
    }

    /// After the window of these @p steps has failed: whether a shorter one may
    /// reach a stop first.
    bool
    retreats_from(Range steps);

    /// Whether the @p window that follows the @p history can be delivered up to
    /// any step at which the run may stop. @p crossing is that of a threshold.
    /// Collective.
    bool
    admits(const SolvedWindow &window,
           const History &history,
           std::optional<std::size_t> crossing);

    /// For each step of that window, by how much the measure of the promise at
    /// its end exceeds that of a run which ends there, roughly. Collective.
    std::vector<double>
    size_ratios(const SolvedWindow &window, const History &history) const;

    /// Whether the run has should_stop or a threshold.
    const bool can_stop;

  private:
    /// Starts again with windows of @p n_steps after the @p first steps.
    void
    shorten(std::size_t first, std::size_t n_steps);

    const RunContext &run;

    /// Windows have up to this length or, if that is more, a few times the
    /// steps since the #first_short one.
    std::size_t length = std::numeric_limits<std::size_t>::max();
    std::size_t first_short = 0;

    /// The end of the last window that has failed.
    std::size_t failed_end = 0;
    double n_expected_steps = infinity;
  };
} // namespace ParaDiag::internal
