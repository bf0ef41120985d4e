#pragma once

#include "run/adaptive/breaks.h"

namespace ParaDiag::internal
{
  /// The steps of an adaptive run: *intervals* that end at the user's times and
  /// at the breaks, each in a power of two of equal steps.
  class Subdivision
  {
  public:
    /// If the problem @p may_oscillate, short intervals follow the start and
    /// each jump, since long steps would damp a fast oscillation out of sight.
    Subdivision(const Settings &settings,
                const Breaks &breaks,
                bool may_oscillate);

    /// A span of time that is taken in equal steps.
    struct Subinterval
    {
      double end = 0;

      /// The user's step that ends with it, or 0.
      unsigned int number = 0;

      /// It has 2^level steps.
      unsigned int level = 0;

      /// Whether it begins with the run or with a jump.
      bool follows_jump = false;

      /// The user's step that ends in its middle, or 0. Only the halved steps
      /// are sure to hit that.
      unsigned int middle_number = 0;
    };

    /// The time steps of an adaptive run: the time at which each ends, and the
    /// numbers of the interval and of the user's output time that end there
    /// too, from 1, or else 0.
    struct Steps
    {
      std::vector<double> times;
      std::vector<std::size_t> intervals;
      std::vector<unsigned int> numbers;
    };

    /// With each step halved so many times more.
    Steps
    steps(unsigned int n_halvings) const;

    std::size_t
    n_steps() const;

    /// Whether steps(0) has all times of the user's.
    bool
    hits_all_times() const;

    /// Shortens the steps of the intervals that have caused the @p errors at
    /// their ends, so that those may fall to the @p goal.
    void
    refine(const std::vector<double> &errors, double goal);

    /// Halves all steps so many times.
    void
    refine_all(unsigned int n_halvings);

    std::vector<Subinterval> intervals;

  private:
    double
    start_of(std::size_t i) const;

    double
    step_size(std::size_t i) const;

    /// Lets steps at most double from one interval to the next. Then the halved
    /// ones keep any wave that the interval before has resolved, and its loss
    /// shows.
    void
    grade();

    /// Joins equal neighbours of one step, so that the run which is only
    /// compared takes fewer steps than the user has times.
    void
    pair_up();

    /// Ends an interval at each of the ascending @p times that is not near an
    /// end already.
    void
    cut_at(const std::vector<double> &times, bool are_jumps);

    const double initial_time, accuracy;
    const bool is_second_order, may_hide_waves;
    unsigned int n_refinements = 0;
  };
} // namespace ParaDiag::internal
