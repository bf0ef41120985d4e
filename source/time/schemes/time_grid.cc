#include "time/schemes/time_grid.h"

#include "base/linalg/matrix.h"

#include <boost/range/irange.hpp>

#include <algorithm>
#include <cmath>

namespace ParaDiag::internal
{
  namespace
  {
    /// What rounding may add to a step of this @p size that ends with the @p
    /// step.
    double
    rounding_of(const Settings &settings,
                const std::size_t step,
                const double size)
    {
      // Steps of a few last digits are not all alike.
      constexpr double largest_share = 1e-3;
      const double time = std::max(std::abs(settings.initial_time),
                                   std::abs(time_of(settings, {step})));
      return std::min(4 * epsilon * time, largest_share * size);
    }
  } // namespace

  Settings
  with_implied_steps(Settings settings)
  {
    if (!settings.times.empty())
    {
      settings.final_time = settings.times.back();
      settings.n_steps = static_cast<unsigned int>(settings.times.size());
    }
    return settings;
  }

  double
  time_of(const Settings &settings, const StageTime at)
  {
    if (at.time)
      return *at.time;
    if (const std::vector<double> &times = settings.times;
        !times.empty() && at.step > 0)
    {
      const double start =
        at.step > 1 ? times[at.step - 2] : settings.initial_time;
      const double end = times[at.step - 1];
      return at.node == 1 ? end : start + at.node * (end - start);
    }
    if (at.step == settings.n_steps && at.node == 1)
      return settings.final_time;
    return settings.initial_time +
           (static_cast<double>(at.step) + (at.node - 1)) *
             ((settings.final_time - settings.initial_time) / settings.n_steps);
  }

  StageTime
  stage_time_at(const Settings &settings, const double t)
  {
    const auto steps = boost::irange<std::size_t>(1, settings.n_steps);
    const std::size_t step =
      1 + (std::partition_point(steps.begin(), steps.end(),
                                [&](const std::size_t k)
                                { return time_of(settings, {k}) < t; }) -
           steps.begin());
    const double start = time_of(settings, {step - 1});
    return {step, (t - start) / (time_of(settings, {step}) - start), t};
  }

  TimeGrid::TimeGrid(const Settings &settings)
  {
    const auto mean_size = [&](const std::size_t first, const std::size_t end)
    {
      return (time_of(settings, {end}) - time_of(settings, {first})) /
             static_cast<double>(end - first);
    };
    for (std::size_t first = 0; first < settings.n_steps;
         first = ranges.back().end)
    {
      const double size = mean_size(first, first + 1);
      std::size_t end = settings.times.empty() ? settings.n_steps : first + 1;
      while (end < settings.n_steps &&
             std::abs(mean_size(end, end + 1) - size) <=
               rounding_of(settings, end + 1, size))
        ++end;
      ranges.push_back({first, end, mean_size(first, end)});
    }
    match_sizes(settings);
  }

  void
  TimeGrid::match_sizes(const Settings &settings)
  {
    std::vector<EqualSteps *> by_size;
    for (EqualSteps &equal_steps : ranges)
      by_size.push_back(&equal_steps);
    std::stable_sort(by_size.begin(), by_size.end(),
                     [](const EqualSteps *a, const EqualSteps *b)
                     { return a->step_size < b->step_size; });
    n_sizes = 0;
    for (auto first = by_size.begin(); first != by_size.end(); ++n_sizes)
    {
      const EqualSteps smallest = **first;
      const auto end = std::find_if(
        first, by_size.end(),
        [&](const EqualSteps *other)
        {
          return other->step_size - smallest.step_size >
                 rounding_of(settings, std::max(smallest.end, other->end),
                             smallest.step_size);
        });
      // The earliest has the most digits.
      const auto [earliest, latest] =
        std::minmax_element(first, end,
                            [](const EqualSteps *a, const EqualSteps *b)
                            { return a->first < b->first; });
      for (; first != end; ++first)
      {
        (*first)->step_size = (*earliest)->step_size;
        (*first)->last_end = (*latest)->end;
      }
    }
  }

  const EqualSteps &
  TimeGrid::after(const std::size_t n_steps_done) const
  {
    return *std::partition_point(ranges.begin(), ranges.end(),
                                 [&](const EqualSteps &equal_steps)
                                 { return equal_steps.end <= n_steps_done; });
  }

  std::vector<double>
  TimeGrid::sizes(const std::size_t first, const std::size_t end) const
  {
    std::vector<double> result;
    for (std::size_t k = first; k < end; ++k)
      result.push_back(after(k).step_size);
    return result;
  }
} // namespace ParaDiag::internal
