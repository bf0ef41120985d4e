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

      /// Appends the errors of what it delivers to @p delivered_errors. Returns
      /// the failure of a step, or null.
      std::exception_ptr
      take(const Delivery delivery, std::vector<Norms> &delivered_errors)
      {
        for (std::size_t step = 1; step <= run.settings.n_steps; ++step)
        {
          BdfIntegrator::Result result;
          if (auto failure = run.alone.caught<NoConvergence>(
                [&]
                { result = integrator->advance_to(run.forcing.time(step)); }))
            return failure;
          peaks = integrator->peaks();
          if (step <= output.n_delivered)
            continue;
          errors.push_back({estimate_margin * result.error.l2,
                            estimate_margin * result.error.max});
          hold(step, std::move(result.state));
          // A state that has grown wrongly must not vouch for earlier ones.
          if (delivery == Delivery::unchecked ||
              run.excess(errors.back(), peaks) <= 1)
            release(delivery, delivered_errors);
        }
        n_steps = integrator->n_steps;
        integrator.reset();
        return nullptr;
      }

      /// Delivers what is held, as far as its errors allow.
      void
      release(const Delivery delivery, std::vector<Norms> &delivered_errors)
      {
        for (; !held.empty() && (delivery == Delivery::unchecked ||
                                 run.excess(errors.front(), peaks) <= 1);
             held.pop_front(), errors.pop_front())
        {
          output.deliver(held.front().probe_values, held.front().state);
          delivered_errors.push_back(errors.front());
          held_bytes -= held.front().bytes;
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

    private:
      struct Held
      {
        Matrix probe_values, state;
        double bytes;
      };

      void
      hold(const std::size_t step, Matrix state)
      {
        const bool needs_state = output.needs_state(step);
        const double bytes =
          static_cast<double>(sizeof(Held) +
                              sizeof(double) * run.problem.probes.size()) +
          (needs_state ? run.order * run.vector_bytes : 0);
        if (held.size() + 1 < errors.size() ||
            (!held.empty() &&
             held_bytes + bytes > held_memory_share * run.spare_bytes))
          return;
        Matrix values = output.probe(state.columns(0, 1));
        held.push_back({std::move(values),
                        needs_state ? std::move(state) : Matrix(), bytes});
        held_bytes += bytes;
      }

      const AdaptiveRun &run;
      AdaptiveOutput &output;
      std::unique_ptr<BdfIntegrator> integrator;

      /// The errors of the steps that are not delivered, and the first of those
      /// steps, as far as memory goes.
      std::deque<Norms> errors;
      std::deque<Held> held;
      double held_bytes = 0;
    };
  } // namespace

  Report
  solve_by_bdf(const AdaptiveRun &run,
               const ResolvedInputs &inputs,
               AdaptiveOutput &output)
  {
    std::vector<Norms> errors;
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
        last->take(Pass::Delivery::checked, errors);
      if (failure && count == 1)
      {
        // Noise in a term may allow a looser tolerance, and a result with a
        // note.
        last.reset();
        last = std::make_unique<Pass>(run, inputs, output,
                                      best.tightening = loosening, most_steps);
        if (last->take(Pass::Delivery::checked, errors))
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
      last->release(Pass::Delivery::unchecked, errors);
    else
    {
      last.reset();
      last = std::make_unique<Pass>(run, inputs, output, best.tightening,
                                    most_steps);
      if (const std::exception_ptr failure =
            last->take(Pass::Delivery::unchecked, errors))
        std::rethrow_exception(failure);
    }

    Report report;
    report.method = Method::sequential;
    report.n_steps = last->n_steps;
    report.limited_by_rounding = run.scale_of(last->peaks).is_floored;
    for (std::size_t step = errors.size(); step > 0; --step)
    {
      const double excess = run.excess(errors[step - 1], last->peaks);
      report.error =
        std::max(report.error, std::min(excess * run.accuracy, 1.));
      if (excess > 1)
        output.first_doubtful_time = run.forcing.time(step);
    }
    return report;
  }
} // namespace ParaDiag::internal
