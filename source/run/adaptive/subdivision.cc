#include "run/adaptive/subdivision.h"

#include <cmath>
#include <numeric>

namespace ParaDiag::internal
{
  namespace
  {
    /// The error is looked at in at least so many places.
    constexpr double fewest_intervals = 32;

    /// The short intervals after a jump, each so much shorter than the next.
    constexpr int n_rungs = 7;
    constexpr double rung_ratio = 4;

    /// The refinements that trust the errors to tell where they arise.
    constexpr unsigned int n_local_refinements = 3;

    /// The halvings that lower an error by the @p factor, at this @p order.
    unsigned int
    halvings_for(const double factor, const double order, const double most)
    {
      return static_cast<unsigned int>(std::clamp(
        std::ceil(std::log2(std::fmax(factor, 1)) / order), 0., most));
    }
  } // namespace

  Subdivision::Subdivision(const Settings &settings,
                           const Breaks &breaks,
                           const bool may_oscillate)
    : initial_time(settings.initial_time)
    , accuracy(settings.scheme.accuracy())
    , is_second_order(settings.scheme.is_second_order())
    , may_hide_waves(may_oscillate && !is_second_order)
  {
    const double longest =
      (settings.final_time - initial_time) / fewest_intervals;
    for (unsigned int step = 1; step <= settings.n_steps; ++step)
    {
      const double length =
        time_of(settings, {step}) - time_of(settings, {step - 1});
      const unsigned int count =
        1U << halvings_for(0.99 * length / longest, 1, fewest_intervals);
      for (unsigned int j = 1; j <= count; ++j)
        intervals.push_back(
          {time_of(settings, {step, 1. * j / count}), j == count ? step : 0});
    }
    intervals.front().follows_jump = true;
    cut_at(breaks.jumps, true);
    cut_at(breaks.marks, false);

    std::vector<double> cuts;
    const bool jumps_at_start =
      !breaks.jumps.empty() &&
      breaks.jumps.front() <
        initial_time + accuracy * (intervals.front().end - initial_time);
    for (std::size_t i = 0; i < intervals.size(); ++i)
    {
      const double length = intervals[i].end - start_of(i);
      if (!intervals[i].follows_jump)
        continue;
      // Newmark's scheme reads the load at both ends of a step, so a sliver
      // takes it across the jump.
      if (is_second_order && (i > 0 || jumps_at_start))
        cuts.push_back(start_of(i) +
                       std::max(0.1 * accuracy * length,
                                1e3 * epsilon * std::abs(start_of(i))));
      for (int rung = n_rungs; rung > 0 && may_hide_waves; --rung)
        cuts.push_back(start_of(i) + longest * std::pow(rung_ratio, -rung));
    }
    std::sort(cuts.begin(), cuts.end());
    cut_at(cuts, false);

    // The transient of a jump needs steps that are a share of the time since
    // then.
    const double n_steps = std::pow(1e-2 / accuracy, 0.2);
    double jump = initial_time;
    for (std::size_t i = 0;
         i < intervals.size() && !is_second_order && !may_hide_waves; ++i)
    {
      jump = intervals[i].follows_jump ? start_of(i) : jump;
      intervals[i].level =
        halvings_for(n_steps * step_size(i) / (intervals[i].end - jump), 1, 8);
    }
    if (!is_second_order && !may_hide_waves &&
        intervals.size() >= 2 * static_cast<std::size_t>(fewest_intervals))
      pair_up();
  }

  void
  Subdivision::pair_up()
  {
    const std::vector<Subinterval> single = std::exchange(intervals, {});
    for (Subinterval next : single)
    {
      if (const std::size_t i = intervals.size(); i > 0)
      {
        const Subinterval &last = intervals.back();
        const double length = last.end - start_of(i - 1);
        const double rounding =
          4 * epsilon * std::max(std::abs(initial_time), std::abs(next.end));
        if (last.level + next.level + last.middle_number == 0 &&
            last.number > 0 && !last.follows_jump && !next.follows_jump &&
            std::abs(next.end - last.end - length) <= rounding &&
            64 * rounding < length)
        {
          next.middle_number = last.number;
          intervals.pop_back();
        }
      }
      intervals.push_back(next);
    }
  }

  bool
  Subdivision::hits_all_times() const
  {
    return std::none_of(intervals.begin(), intervals.end(),
                        [](const Subinterval &interval) {
                          return interval.middle_number > 0 &&
                                 interval.level == 0;
                        });
  }

  double
  Subdivision::start_of(const std::size_t i) const
  {
    return i > 0 ? intervals[i - 1].end : initial_time;
  }

  void
  Subdivision::cut_at(const std::vector<double> &times, const bool are_jumps)
  {
    const std::vector<Subinterval> whole = std::exchange(intervals, {});
    auto next = times.begin();
    bool has_jumped = false;
    for (Subinterval interval : whole)
    {
      interval.follows_jump =
        std::exchange(has_jumped, false) || interval.follows_jump;
      for (; next != times.end() && *next < interval.end; ++next)
      {
        // Moving a jump by this much costs no accuracy.
        const double start = start_of(intervals.size());
        const double near = std::max(0.01 * accuracy * (interval.end - start),
                                     256 * epsilon * std::abs(*next));
        if (*next - start <= near)
          interval.follows_jump = interval.follows_jump || are_jumps;
        else if (interval.end - *next > near)
          intervals.push_back(
            {*next, 0, 0, std::exchange(interval.follows_jump, are_jumps)});
        else if (are_jumps)
        {
          // The last stage of the interval must not see what follows the jump.
          interval.end = *next;
          has_jumped = true;
        }
      }
      intervals.push_back(interval);
    }
  }

  Subdivision::Steps
  Subdivision::steps(const unsigned int n_halvings) const
  {
    Steps result;
    for (std::size_t i = 0; i < intervals.size(); ++i)
    {
      const double start = start_of(i);
      const double length = intervals[i].end - start;
      // A step needs some digits of its time.
      std::size_t count = std::size_t{1} << (intervals[i].level + n_halvings);
      while (count > (intervals[i].middle_number > 0 ? 2 : 1) &&
             length / static_cast<double>(count) <
               64 * epsilon *
                 std::max(std::abs(start), std::abs(intervals[i].end)))
        count /= 2;
      for (std::size_t j = 1; j < count; ++j)
        result.times.push_back(start + length * static_cast<double>(j) /
                                         static_cast<double>(count));
      result.times.push_back(intervals[i].end);
      result.intervals.resize(result.times.size());
      result.intervals.back() = i + 1;
      result.numbers.resize(result.times.size());
      if (count > 1)
        result.numbers[result.times.size() - 1 - count / 2] =
          intervals[i].middle_number;
      result.numbers.back() = intervals[i].number;
    }
    return result;
  }

  std::size_t
  Subdivision::n_steps() const
  {
    std::size_t count = 0;
    for (const Subinterval &interval : intervals)
      count += std::size_t{1} << interval.level;
    return count;
  }

  void
  Subdivision::refine_all(const unsigned int n_halvings)
  {
    for (Subinterval &interval : intervals)
      interval.level += n_halvings;
  }

  double
  Subdivision::step_size(const std::size_t i) const
  {
    return std::ldexp(intervals[i].end - start_of(i),
                      -static_cast<int>(intervals[i].level));
  }

  void
  Subdivision::grade()
  {
    double resolution = infinity;
    for (std::size_t i = 0; i < intervals.size(); ++i)
    {
      intervals[i].level +=
        halvings_for(0.99 * step_size(i) / (2 * resolution), 1, 20);
      // An interval of one step may merely be short.
      resolution = intervals[i].level > 0 ? step_size(i) :
                                            std::max(resolution, step_size(i));
    }
  }

  void
  Subdivision::refine(const std::vector<double> &errors, const double goal)
  {
    // An error this large does not show its order yet.
    constexpr double unresolved = 0.1;
    const double worst = *std::max_element(errors.begin(), errors.end());
    const double most = worst < unresolved ? 5 : 2;
    if (is_second_order)
    {
      // Waves keep their errors, and windows need equal steps.
      double longest = 0;
      for (std::size_t i = 0; i < intervals.size(); ++i)
        longest = std::max(longest, step_size(i));
      const unsigned int n_halvings = halvings_for(worst / goal, 2, most);
      const double wanted = std::ldexp(longest, -static_cast<int>(n_halvings));
      for (std::size_t i = 0; i < intervals.size(); ++i)
        intervals[i].level +=
          n_refinements < n_local_refinements ?
            halvings_for(0.99 * step_size(i) / wanted, 1, most) :
            n_halvings;
      ++n_refinements;
      return;
    }

    // Stiff problems lose some of Radau's order of 5.
    constexpr double order = 4;
    std::vector<double> rises(errors.size());
    std::adjacent_difference(errors.begin(), errors.end(), rises.begin());
    // The worst error is the sum of about so many rises.
    const double n_summed =
      std::max(1., worst / *std::max_element(rises.begin(), rises.end()));
    const double allowed =
      goal / n_summed / std::pow(4, std::min(n_refinements, 1U));
    // Where that has failed, all intervals are suspects from the first with a
    // notable error on.
    constexpr double notable = 1. / 16;
    bool is_suspect = false;
    for (std::size_t i = 0; i < intervals.size(); ++i)
    {
      is_suspect = is_suspect || (n_refinements >= n_local_refinements &&
                                  errors[i] > notable * goal);
      const double excess =
        is_suspect ?
          infinity :
          std::max(rises[i],
                   n_refinements > 0 ? notable * errors[i] / n_summed : 0) /
            allowed;
      intervals[i].level +=
        halvings_for(std::min(excess, worst / goal), order, most);
    }
    if (may_hide_waves)
      grade();
    ++n_refinements;
  }
} // namespace ParaDiag::internal
