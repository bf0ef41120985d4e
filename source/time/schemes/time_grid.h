#pragma once

#include <paradiag/settings.h>

#include <optional>

namespace ParaDiag::internal
{
  /// A time within a run: the fraction #node of a step. Step 0 ends at the
  /// initial time.
  struct StageTime
  {
    std::size_t step = 0;
    double node = 1;

    /// If set, the time itself, which a fraction cannot give to its last digit.
    std::optional<double> time{};
  };

  /// The @p settings with the final time and the number of steps that their
  /// times imply.
  Settings
  with_implied_steps(Settings settings);

  /// The time of a StageTime of the run.
  double
  time_of(const Settings &settings, StageTime at);

  /// The inverse of time_of().
  StageTime
  stage_time_at(const Settings &settings, double t);

  /// Steps in a row whose sizes are equal to rounding.
  struct EqualSteps
  {
    /// The steps of the run before it, and up to its end.
    std::size_t first = 0, end = 0;

    /// Has the same bits wherever it recurs.
    double step_size = 0;

    /// The end of the last such range with that size.
    std::size_t last_end = end;
  };

  /// The step sizes of a run, grouped into ranges of equal steps.
  class TimeGrid
  {
  public:
    explicit TimeGrid(const Settings &settings);

    bool
    is_uniform() const
    {
      return ranges.size() == 1;
    }

    /// The range of the step that follows @p n_steps_done.
    const EqualSteps &
    after(std::size_t n_steps_done) const;

    /// The sizes of the steps [first, end), which count from 0.
    std::vector<double>
    sizes(std::size_t first, std::size_t end) const;

    /// The number of different sizes.
    std::size_t n_sizes = 1;

  private:
    /// Gives sizes that recur to rounding the same bits, and finds
    /// EqualSteps::last_end.
    void
    match_sizes(const Settings &settings);

    std::vector<EqualSteps> ranges;
  };
} // namespace ParaDiag::internal
