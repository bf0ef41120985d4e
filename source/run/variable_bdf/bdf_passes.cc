#include "run/variable_bdf/bdf_passes.h"

#include "run/variable_bdf/bdf_integrator.h"

#include <cmath>

namespace ParaDiag::internal
{
  namespace
  {
    /// The carried error is an estimate, and counts so many times.
    constexpr double estimate_margin = 1.5;

    /// A further pass aims at this excess. Its global error goes with this
    /// power of its tolerance, at the highest order.
    constexpr double aimed_excess = 0.3;
    constexpr double error_exponent = 5. / 6;

    /// The most by which one pass is tightened, and all of them.
    constexpr double most_tightening = 1e-5;
    constexpr double tightest = 1e-10;
    constexpr unsigned int most_passes = 5;

    /// The tolerance after a first pass has failed, over that of the first.
    constexpr double loosening = 1e3;

    /// The most steps of a pass, and in those of the one before. More show that
    /// noise, and not the tolerance, sets their size.
    constexpr double most_steps = 1e7;
    constexpr double most_step_ratio = 30;

    constexpr double held_memory_share = 0.3;

    /// What a pass has reached, and at what cost.
    struct Attempt
    {
      double tightening = 1, excess = infinity, n_steps = infinity;
    };

    /// One run from start to end. It holds an output back while its error is
    /// beyond the accuracy, since that refers to the largest state, which may
    /// be yet to come.
    class Pass
    {
    public:
      enum class Delivery
      {
        checked,
        unchecked
      };

      Pass(const AdaptiveRun &run,
           const ResolvedInputs &inputs,
           AdaptiveOutput &output,
           const double tightening,
           const double step_limit)
        : run(run)
        , output(output)
        , integrator(std::make_unique<BdfIntegrator>(run,
                                                     inputs,
                                                     tightening,
                                                     step_limit))
      {
      }

      /// Returns the failure of a step, or null. A failure after steps that are
      /// held is kept as the #late_failure if should_stop may end the run at
      /// one of them.
      std::exception_ptr
      take(const Delivery delivery, Report &report)
      {
        for (std::size_t step = 1;
             step <= run.settings.n_steps && !output.is_done(); ++step)
        {
          const bool is_new = step > output.n_delivered;
          BdfIntegrator::CrossingSearch search;
          if (is_new && thresholds.exist())
            search = [this](const double end) { return find_crossing(end); };
          BdfIntegrator::Result result;
          if (auto failure = run.alone.caught<NoConvergence>(
                [&] {
                  result =
                    integrator->advance_to(run.forcing.time(step), search);
                }))
          {
            if (!run.problem.should_stop || errors.empty())
              return failure;
            late_failure = failure;
            break;
          }
          report.n_steps = n_steps = integrator->n_steps;
          peaks = integrator->peaks();
          if (!is_new)
            continue;
          const bool is_crossing = result.is_crossing;
          errors.push_back({estimate_margin * result.error.l2,
                            estimate_margin * result.error.max});
          hold(std::move(result));
          // A state that has grown wrongly must not vouch for earlier ones.
          if (delivery == Delivery::unchecked ||
              run.excess(errors.back(), peaks) <= 1)
            release(delivery);
          if (is_crossing)
            break;
        }
        integrator.reset();
        return nullptr;
      }

      /// Delivers what is held, as far as its errors allow.
      void
      release(const Delivery delivery)
      {
        for (; !held.empty() && !output.is_done() &&
               (delivery == Delivery::unchecked ||
                run.excess(errors.front(), peaks) <= 1);
             held.pop_front(), errors.pop_front())
        {
          auto &[result, own_peaks] = held.front();
          Matrix &state = result.state;
          const Matrix values =
            output.probe(state.columns(0, 1), state.columns(run.order - 1, 1));
          output.deliver({result.time, result.is_crossing, values,
                          errors.front(), [&state] { return state.clone(); }});
          output.last_state = std::move(state);
          output.peaks = output.is_done() ? own_peaks : peaks;
        }
      }

      /// The largest error that is not delivered, over the accuracy.
      double
      excess() const
      {
        Norms largest;
        for (const Norms error : errors)
          largest.include(error);
        return run.excess(largest, peaks);
      }

      bool
      holds_the_rest() const
      {
        return held.size() == errors.size();
      }

      PeakNorms peaks;
      std::size_t n_steps = 0;
      std::exception_ptr late_failure;

    private:
      struct Held
      {
        BdfIntegrator::Result result;
        PeakNorms peaks;
      };

      void
      hold(BdfIntegrator::Result result)
      {
        const double bytes = static_cast<double>(held.size()) *
                             (sizeof(Held) + run.order * run.vector_bytes);
        if (held.size() + 1 == errors.size() &&
            bytes <= held_memory_share * run.spare_bytes)
          held.push_back({std::move(result), peaks});
      }

      /// Searches the last step up to the time @p end.
      std::optional<double>
      find_crossing(const double end)
      {
        const double start =
          std::exchange(searched_time, std::max(searched_time, end));
        if (end <= start)
          return std::nullopt;
        return thresholds.find_crossing(
          start, {start + (end - start) / 3, end - (end - start) / 3, end},
          [&](const std::vector<double> &times)
          {
            Matrix values(run.problem.probes.size(), times.size());
            for (std::size_t j = 0; j < times.size(); ++j)
              copy(output.probes.of_vectors(integrator->state_at(times[j])),
                   values.columns(j, 1));
            return values;
          });
      }

      const AdaptiveRun &run;
      AdaptiveOutput &output;
      std::unique_ptr<BdfIntegrator> integrator;

      /// The errors of the steps that are not delivered, and the first of those
      /// steps, as far as memory goes.
      std::deque<Norms> errors;
      std::deque<Held> held;

      Thresholds thresholds = output.thresholds;
      double searched_time = output.last_time;
    };
  } // namespace

  void
  solve_by_bdf(const AdaptiveRun &run,
               const ResolvedInputs &inputs,
               AdaptiveOutput &output,
               Report &report)
  {
    report.method = Method::sequential;
    std::unique_ptr<Pass> last;
    double tightening = 1;
    Attempt best;
    for (unsigned int count = 1; count <= most_passes; ++count)
    {
      last.reset();
      last = std::make_unique<Pass>(
        run, inputs, output, tightening,
        std::min(most_steps, most_step_ratio * best.n_steps));
      const std::exception_ptr failure =
        last->take(Pass::Delivery::checked, report);
      if (output.is_done())
        return;
      if (failure && count == 1)
      {
        // Noise in a term may allow a looser tolerance, and a result with a
        // note.
        last.reset();
        last = std::make_unique<Pass>(run, inputs, output,
                                      best.tightening = loosening, most_steps);
        if (last->take(Pass::Delivery::checked, report))
          std::rethrow_exception(failure);
        break;
      }
      const double excess = last->excess();
      if (failure || excess > best.excess)
      {
        last.reset();
        break;
      }
      const bool has_stalled = count > 2 && !(excess < best.excess / 2);
      best = {tightening, excess, static_cast<double>(last->n_steps)};
      if (excess <= 1 || tightening <= tightest || has_stalled)
        break;
      tightening =
        std::max(tightest, tightening * std::max(std::pow(aimed_excess / excess,
                                                          1 / error_exponent),
                                                 most_tightening));
    }

    if (last && last->holds_the_rest())
    {
      last->release(Pass::Delivery::unchecked);
      if (last->late_failure && !output.is_done())
        std::rethrow_exception(last->late_failure);
    }
    if (output.is_done())
      return;
    last.reset();
    if (const std::exception_ptr failure =
          Pass(run, inputs, output, best.tightening, most_steps)
            .take(Pass::Delivery::unchecked, report))
      std::rethrow_exception(failure);
  }
} // namespace ParaDiag::internal
