#include "run/output/feedback.h"

#include "base/settings/message.h"

#include <numeric>

namespace ParaDiag::internal
{
  namespace
  {
    /// A costly input is read at one step in so many, up to a few; then at one
    /// in many more.
    constexpr std::size_t short_spacing = 32;
    constexpr std::size_t few = 7;
    constexpr std::size_t long_spacing = 1024;

    /// The repeats that tell a costly input from a random one. A cheap one gets
    /// enough to show an event that happens once in the run.
    constexpr std::size_t costly_repeats = 64;
    constexpr std::size_t repeats_per_step = 20;

    /// Whether the user's windows end wherever there is output.
    bool
    ends_at_all_output(const RunContext &run)
    {
      const Settings &settings = run.settings;
      return settings.steps_per_window == 1 ||
             (settings.steps_per_window > 0 && settings.times.empty() &&
              settings.output_interval % settings.steps_per_window == 0 &&
              run.first_number % settings.steps_per_window == 0 &&
              run.problem.probes.empty() && !run.problem.should_stop &&
              !run.extra.exist() && !settings.scheme.is_second_order() &&
              settings.scheme.family() != Scheme::Family::bdf);
    }

    /// The last step, and others at uneven distances, so that no cycle can hide
    /// between them.
    std::vector<std::size_t>
    costly_steps(const std::size_t n_steps)
    {
      const std::size_t count =
        std::clamp<std::size_t>(n_steps / short_spacing, 1, few) +
        n_steps / long_spacing;
      std::vector<std::size_t> steps;
      for (std::size_t j = count; j-- > 0;)
        steps.push_back(n_steps -
                        (j * n_steps + j * j * n_steps / count) / (2 * count));
      return steps;
    }
  } // namespace

  FeedbackWatch::FeedbackWatch(const RunContext &run,
                               const bool may_allow,
                               std::size_t &n_unwatched_steps)
    : allows_feedback(may_allow && ends_at_all_output(run))
    , run(run)
  {
    const Settings &settings = run.settings;
    if (allows_feedback || settings.n_steps == 1 ||
        grid.all(!run.problem.has_listeners()))
      return;
    const bool is_due =
      (n_unwatched_steps += settings.n_steps) >= short_spacing;
    if (is_due)
      n_unwatched_steps = 0;
    std::vector<std::size_t> all_steps(settings.n_steps - 1);
    std::iota(all_steps.begin(), all_steps.end(), 2);
    for (const Input &input : inputs_of(run.extra, state))
      if (!input.is_costly)
        inputs.push_back(
          {input, all_steps, {}, repeats_per_step * settings.n_steps});
      else if (is_due)
        inputs.push_back(
          {input, costly_steps(settings.n_steps), {}, costly_repeats});
  }

  void
  FeedbackWatch::begin_window(const SolvedWindow &window)
  {
    read_ahead(window.first, window.n_steps(),
               grid.time.size() > 1 ?
                 std::optional(grid.mine(window.n_steps())) :
                 std::nullopt,
               [&] { return window.full_state(window.end); });
  }

  void
  FeedbackWatch::begin_run(const ConstView u)
  {
    read_ahead(0, run.settings.n_steps, std::nullopt,
               [&] { return Matrix(u); });
  }

  void
  FeedbackWatch::read_ahead(const std::size_t first,
                            const std::size_t n_steps,
                            const std::optional<Range> share,
                            const std::function<Matrix()> &last_state)
  {
    for (Watched &input : inputs)
    {
      const bool is_for_window = input.needs_state || share;
      if (!is_for_window && !input.readings.empty())
        continue;
      // The output of a step is followed by a reading for the next.
      const auto begin =
        std::lower_bound(input.steps.begin(), input.steps.end(), first + 2);
      const auto end =
        is_for_window ?
          std::upper_bound(begin, input.steps.end(), first + n_steps + 1) :
          input.steps.end();
      if (input.needs_state && begin != end)
        state = last_state();
      input.readings.assign(input.steps.size(), {std::nan(""), 0});
      // An input that fails does so again when it is needed, which a stop may
      // prevent.
      Grid{{}, grid.space}.failure_of(
        [&]
        {
          for (auto step = begin; step != end; ++step)
            // A time rank evaluates only its own share of the forcing.
            if (!share || (*step > first + share->first + 1 &&
                           *step <= first + share->end()))
              input.readings[step - input.steps.begin()] =
                (input.recall && *step == input.steps.back() ?
                   input.recall :
                   input.read)({*step});
        });
    }
  }

  void
  FeedbackWatch::after_output(const std::size_t step, const std::size_t gap)
  {
    for (Watched &input : inputs)
      for (auto next =
             std::upper_bound(input.steps.begin(), input.steps.end(), step);
           next != input.steps.end() && *next <= step + gap; ++next)
      {
        const Reading before = input.readings[next - input.steps.begin()];
        if (std::isnan(before.value))
          continue;
        const Reading now = input.read({*next});
        if (!now.differs_from(before, tolerance))
          continue;
        std::size_t n_same = 0;
        while (n_same < input.n_repeats &&
               !now.differs_from(input.read({*next}), tolerance))
          ++n_same;
        require(
          n_same < input.n_repeats, input.name,
          " has changed for t = ", run.forcing.time(*next),
          " since output was delivered, but a window reads its input "
          "before it delivers any step. Let input depend on t "
          "alone, and put what depends on the present state into "
          "nonlinear_term or, for a heat capacity, into "
          "storage_term. For a controller, call set_interval() and solve() "
          "for each interval in which its output is constant, "
          "or set steps_per_window = 1.");
        input.readings.assign(input.steps.size(), {std::nan(""), 0});
        input.needs_state = false;
      }
  }
} // namespace ParaDiag::internal
