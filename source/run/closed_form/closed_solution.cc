#include "run/closed_form/closed_solution.h"

#include "linear/verification/judge.h"
#include "nonlinear/jacobian/dissipativity.h"
#include "run/closed_form/reduced_probes.h"

#include <cmath>
#include <map>

namespace ParaDiag::internal
{
  namespace
  {
    /// Beyond this the eigenvectors of the projected equation cost too much.
    constexpr double largest_space = 768;

    /// The shares of the spare memory for the basis and for further poles.
    constexpr double basis_memory_share = 0.5;
    constexpr double pole_memory_share = 0.2;

    /// The factor between the shifts of neighbouring poles.
    constexpr double pole_ratio = 256;

    /// One pole serves a self-adjoint pencil if its times span no more.
    constexpr double span_of_one_pole = 1e4;

    /// A growth by more than the exponential of this needs steps, which keep
    /// the digits of a small seed. A basis keeps those of the largest entry.
    constexpr double most_growth = 8;

    /// BasisError tells a norm of the error, but not where in space it lies.
    constexpr double concentration = 4;

    /// The vectors that are formed at once, and the times that are checked
    /// while the space grows.
    constexpr double n_formed_vectors = 32;
    constexpr std::size_t n_trial_times = 256;

    /// A crossing is looked for at so many times in the shortest period, within
    /// these bounds for the run.
    constexpr double scans_per_period = 16;
    constexpr double fewest_scans = 2048;
    constexpr double most_scans = 1 << 18;

    /// The most by which the first state may be smaller than the largest and
    /// still have the accuracy, should the run stop there.
    constexpr double largest_stop_ratio = 1e3;

    /// Keeps the column of @p y that is the longest yet, with its time.
    struct Longest
    {
      void
      offer(const ConstView y, const std::vector<double> &times)
      {
        for (std::size_t j = 0; j < y.n_columns; ++j)
          if (const double own = squared_norm(y.columns(j, 1));
              !(own <= squares) && !std::isnan(squares))
          {
            squares = own;
            coordinates = Matrix(y.columns(j, 1));
            time = times[j];
          }
      }

      double squares = -1, time = 0;
      Matrix coordinates{};
    };

    /// Grows the Krylov space of solve_in_closed_form(), and delivers from it.
    class ClosedSolution
    {
    public:
      ClosedSolution(const AdaptiveRun &run,
                     const ResolvedInputs &inputs,
                     AdaptiveOutput &output)
        : run(run)
        , inputs(inputs)
        , output(output)
      {
      }

      /// Whether a space has been found that meets the accuracy.
      bool
      find_space()
      {
        const Phase phase(run.clock, &Report::Times::krylov);
        op.apply_accuracy = 1e-5 * run.accuracy;
        const std::vector<Complex> growing =
          is_proven_stable() ? std::vector<Complex>() : growing_rates(op);
        for (const Complex rate : growing)
          if (-rate.real() * run.duration > most_growth)
            return false;
        start = equation.patterns.clone();
        op.solve(start, op.apply_accuracy);
        krylov.emplace(home, op, start.clone(), capacity);
        // A small equation is spanned before any check.
        constexpr std::size_t first_dimension = 12;
        krylov->grow_to(first_dimension);

        for (bool is_trial = run.settings.n_steps >= n_trial_times ||
                             output.thresholds.exist();
             !krylov->space.is_full();)
        {
          reduced.emplace(*krylov, equation.drives);
          if (output.thresholds.exist())
            find_end(is_trial);
          BasisError errors(*reduced, shortest, run.duration, growing);
          excess =
            concentration * basis_excess(errors, checked_times(is_trial));
          constexpr double basis_share = 0.5;
          if (excess * stop_ratio > basis_share)
          {
            if (!grow(errors))
              return false;
          }
          else if (!std::exchange(is_trial, false))
            return (excess += rounding_excess()) <= 1;
        }
        return false;
      }

      void
      deliver(Report &report)
      {
        const Monitor::Scope scope(run.monitor,
                                   Monitor::Interruptions::deferred);
        const Phase phase(run.clock, &Report::Times::output);
        const ConstView basis = krylov->space.basis();
        const ReducedProbes probes(run, equation, output, basis);
        const Norms size = run.scale_of(peaks).size;
        const Norms error{excess * run.accuracy * size.l2,
                          excess * run.accuracy * size.max};
        ModalResponse response = reduced->response();
        Longest longest;
        for_batches(
          delivered_times(1),
          [&](const std::vector<double> &times)
          {
            if (output.is_done())
              return;
            const Matrix y = reduced->coordinates(response.at(times));
            const Matrix values = probes.values(y, times);
            std::vector<std::size_t> wanted;
            for (std::size_t j = 0; j < times.size(); ++j)
              if (output.needs_state(output.n_delivered + 1 + j))
                wanted.push_back(j);
            const Matrix formed =
              product(basis, product(y, selection(times.size(), wanted)));
            for (std::size_t j = 0, k = 0;
                 j < times.size() && !output.is_done(); ++j)
            {
              const auto state = [&]
              {
                const bool is_formed = k < wanted.size() && wanted[k] == j;
                Matrix full =
                  is_formed ?
                    equation.changes(formed.columns(k++, 1), times[j]) :
                    equation.changes(product(basis, y.columns(j, 1)), times[j]);
                add(1, run.origin, full.columns(0, 1));
                return full;
              };
              longest.offer(y.columns(j, 1), {times[j]});
              output.deliver({times[j], times[j] == crossing,
                              values.columns(j, 1), error, state});
            }
          });
        output.peaks = output.last_time < end_time() ?
                         peaks_until(output.last_time, longest) :
                         peaks;

        report.method = Method::projection;
        report.basis_size = dimension();
        report.rank = start.n_columns();
        report.n_steps = output.n_delivered;
        for (const PiecewisePolynomial *const function : inputs.functions())
          report.n_steps +=
            &function->piece_at(output.last_time) - function->pieces.data();
      }

    private:
      bool
      is_proven_stable() const
      {
        return run.order == 1 && op.is_self_adjoint() && run.dofs.family &&
               is_dominant(run.dofs.family->members()[stiffness_term]);
      }

      std::size_t
      dimension() const
      {
        return krylov->space.dimension();
      }

      double
      end_time() const
      {
        return crossing.value_or(run.settings.final_time);
      }

      /// Finds the #crossing of the present space. A @p is_trial one may miss a
      /// fast oscillation.
      void
      find_end(const bool is_trial)
      {
        double frequency = 0;
        for (const Complex theta : reduced->thetas())
          if (const Complex rate = (1. - theta) / (op.sigma * theta);
              !is_trial && std::abs(rate.imag()) > rate.real())
            frequency = std::max(frequency, std::abs(rate.imag()) / (2 * pi));
        const double n_scans =
          std::clamp(scans_per_period * frequency * run.duration, fewest_scans,
                     most_scans);
        crossing =
          ReducedProbes(run, equation, output, krylov->space.basis())
            .find_crossing(
              *reduced, equation.scan_times(static_cast<std::size_t>(n_scans)));
        shortest = std::min({equation.shortest_time,
                             equation.time_since_jump(end_time()),
                             run.duration / n_trial_times});
      }

      /// Every so many of the user's times before the end, and the end.
      std::vector<double>
      delivered_times(const std::size_t stride) const
      {
        std::vector<double> times;
        for (std::size_t step = 1;
             step < run.settings.n_steps && run.forcing.time(step) < end_time();
             step += stride)
          times.push_back(run.forcing.time(step));
        times.push_back(end_time());
        return times;
      }

      /// The times at which the error has to be small. A threshold may be
      /// crossed at any.
      std::vector<double>
      checked_times(const bool is_trial) const
      {
        std::vector<double> times = delivered_times(
          is_trial ? 1 + run.settings.n_steps / n_trial_times : 1);
        if (output.thresholds.exist())
          for (const double t : equation.scan_times(n_trial_times))
            if (t < end_time() && equation.time_since_jump(t) >= shortest)
              times.push_back(t);
        std::sort(times.begin(), times.end());
        return times;
      }

      /// The peak norms of the run up to the time @p end, which has had this @p
      /// longest state at the user's times.
      PeakNorms
      peaks_until(const double end, const Longest &longest) const
      {
        std::vector<double> times = equation.peak_times();
        times.erase(std::lower_bound(times.begin(), times.end(), end),
                    times.end());
        times.push_back(end);
        Longest between;
        between.offer(reduced->coordinates(reduced->response().at(times)),
                      times);
        PeakNorms result{run.dofs.magnitude(run.initial.u), {}};
        for (const Longest *const state : {&longest, &std::as_const(between)})
          run.note_state(
            equation
              .changes(product(krylov->space.basis(), state->coordinates),
                       state->time)
              .columns(0, 1),
            result);
        return result;
      }

      /// The error of the basis over the accuracy, at the @p checked times. It
      /// finds the #peaks and the #stop_ratio on the way.
      double
      basis_excess(BasisError &errors, const std::vector<double> &checked)
      {
        Matrix pending_norms(2, krylov->space.n_pending());
        for (std::size_t k = 0; k < pending_norms.n_columns(); ++k)
        {
          const Norms norms = norms_of(
            run.grid.space, krylov->space.pending_vectors().columns(k, 1));
          pending_norms(0, k) = norms.l2;
          pending_norms(1, k) = norms.max;
        }
        Norms error;
        Longest longest;
        ModalResponse response = reduced->response();
        for_batches(checked,
                    [&](const std::vector<double> &times)
                    {
                      const ComplexMatrix amplitudes = response.at(times);
                      const Matrix sizes =
                        product(pending_norms, errors.at(times, amplitudes));
                      error.include({max_norm(sizes.rows(0, 1)),
                                     max_norm(sizes.rows(1, 1))});
                      longest.offer(reduced->coordinates(amplitudes), times);
                    });
        peaks = peaks_until(end_time(), longest);
        if (run.problem.should_stop)
        {
          const Matrix first =
            reduced->coordinates(reduced->response().at({checked.front()}));
          stop_ratio = std::clamp(
            std::sqrt(relative(longest.squares, squared_norm(first))), 1.,
            run.accuracy / tightened(run.accuracy, 1 / largest_stop_ratio));
        }
        return run.excess(error, peaks);
      }

      /// How far the space is from holding the start and T times its basis, as
      /// rounding, inexact solves or an indefinite inner product leave it.
      double
      inexactness() const
      {
        const auto miss = [&](Matrix exact, const ConstView coordinates)
        {
          const double size = global_norm(run.grid.space, exact);
          multiply(krylov->space.vectors(), coordinates, exact, -1, 1);
          return relative(global_norm(run.grid.space, exact), size);
        };
        const Matrix mix = random_matrix(dimension(), 1, 30);
        double largest = miss(op.apply(product(krylov->space.basis(), mix)),
                              product(krylov->h(), mix));
        Matrix start_mix = random_matrix(start.n_columns(), 1, 30);
        scale_rows(reciprocals(column_norms(run.grid.space, start)), start_mix);
        largest = std::max(largest, miss(product(start, start_mix),
                                         product(krylov->g(), start_mix)));
        return std::max(largest, 4 * epsilon);
      }

      /// What that and the misfits of the inputs change, over the accuracy.
      double
      rounding_excess() const
      {
        const Phase phase(run.clock, &Report::Times::verification);
        if (dimension() == 0)
          return 0;
        const ReducedEquation disturbed(*krylov, equation.drives,
                                        inexactness());
        ModalResponse response = reduced->response();
        ModalResponse other = disturbed.response(ModalResponse::Misfits::added);
        Longest longest;
        for_batches(delivered_times(1),
                    [&](const std::vector<double> &times)
                    {
                      longest.offer(
                        difference(reduced->coordinates(response.at(times)),
                                   disturbed.coordinates(other.at(times))),
                        times);
                    });
        // One disturbance may happen to change little.
        constexpr double margin = 3;
        return margin * run.excess(norms_of(run.grid.space,
                                            product(krylov->space.basis(),
                                                    longest.coordinates)),
                                   peaks);
      }

      /// The pole for errors of this @p rate, as the power of #pole_ratio by
      /// which its shift is below that of T.
      int
      pole_for(const Complex rate) const
      {
        if (op.is_self_adjoint() && run.duration < span_of_one_pole * shortest)
          return 0;
        const double own =
          std::clamp(std::abs(rate), time_per_shift / run.duration,
                     std::max(100 / shortest, 1 / op.sigma));
        const auto pole = static_cast<int>(
          std::lround(std::log(own * op.sigma) / std::log(pole_ratio)));
        const auto n_poles = static_cast<double>(poles.size() + 1);
        return poles.count(pole) > 0 || n_poles * run.factorization_bytes <=
                                          pole_memory_share * run.spare_bytes ?
                 pole :
                 0;
      }

      /// Adds about so many @p wanted vectors of one @p pole, from the vectors
      /// @p x on.
      void
      extend_at(const int pole, Matrix x, const std::size_t wanted)
      {
        const double rate = std::pow(pole_ratio, pole) / op.sigma;
        if (poles.count(pole) == 0)
        {
          const Phase phase(run.clock, &Report::Times::factorization);
          poles.emplace(pole, solvers.get(rate, 1, Retention::discard));
        }
        for (const std::size_t goal = dimension() + wanted;
             dimension() < goal && x.n_columns() > 0;)
        {
          Matrix image(x.n_rows(), x.n_columns());
          op.apply_pole(poles.at(pole), rate, x, image);
          const std::size_t count = krylov->extend(std::move(image));
          x = Matrix(krylov->space.basis().columns(dimension() - count, count));
        }
      }

      /// Extends the space where the @p errors are largest. False if it cannot.
      bool
      grow(const BasisError &errors)
      {
        const std::size_t before = dimension();
        const std::size_t n_pending = krylov->space.n_pending();
        double highest = 0;
        for (const Matrix &error : errors.largest)
          highest = std::max(highest, max_norm(error));
        // Errors this far below the highest wait for their turn.
        const double faint = std::clamp(0.3 / excess, 1e-3, 0.3);
        std::map<int, Matrix> by_pole;
        for (std::size_t s = 0;
             s < errors.rates.size() && std::isfinite(excess); ++s)
          if (max_norm(errors.largest[s]) > faint * highest)
          {
            Matrix &sum =
              by_pole.try_emplace(pole_for(errors.rates[s]), n_pending, 0)
                .first->second;
            sum = side_by_side(sum, scaled(1 / highest, errors.largest[s]));
          }
        // The projected pencil may be unstable for a while.
        if (by_pole.empty())
          by_pole.emplace(0, identity(n_pending));

        const std::size_t wanted = 1 + std::max<std::size_t>(before, 24) /
                                         (excess > 100 ? 3 : 8) /
                                         by_pole.size();
        std::map<int, Matrix> starts;
        for (auto &[pole, directions] : by_pole)
        {
          directions = dominant_directions(directions, faint);
          if (pole != 0)
            starts.emplace(
              pole, product(krylov->space.pending_vectors(), directions));
        }
        if (by_pole.count(0) > 0)
        {
          krylov->activate(by_pole.at(0));
          for (std::size_t last = dimension() - before;
               last > 0 && dimension() < before + wanted;)
            last = krylov->continue_from_last(last);
        }
        for (auto &[pole, x] : starts)
          extend_at(pole, std::move(x), wanted);
        return dimension() > before;
      }

      ShiftInvert
      make_operator()
      {
        const Phase phase(run.clock, &Report::Times::factorization);
        return {solvers, run.alone, equation.time_unit};
      }

      const AdaptiveRun &run;
      const ResolvedInputs &inputs;
      AdaptiveOutput &output;
      const DrivenEquation equation{run, inputs};

      /// The shortest time after a jump at which the error matters.
      double shortest = equation.shortest_time;

      /// The time at which a threshold ends the run, if any.
      std::optional<double> crossing;

      /// The first-order form of a second-order equation.
      const std::unique_ptr<const DampedPencil> doubled =
        run.order == 2 ? std::make_unique<DampedPencil>(run.dofs.family,
                                                        run.matrix_of(1),
                                                        equation.time_unit,
                                                        run.duration) :
                         nullptr;
      const std::unique_ptr<SolverCache> doubled_solvers =
        doubled ?
          std::make_unique<SolverCache>(*doubled,
                                        run.grid.space,
                                        run.kept.workspace.solvers.counts) :
          nullptr;
      SolverCache &solvers =
        doubled ? *doubled_solvers : run.kept.workspace.solvers;
      ShiftInvert op = make_operator();
      std::map<int, ShiftedSolver> poles;

      const std::size_t capacity = static_cast<std::size_t>(std::clamp(
        basis_memory_share * run.spare_bytes / (run.order * run.vector_bytes) -
          n_formed_vectors,
        1.,
        largest_space));
      Matrix start;
      std::optional<ReducedSpace> home;
      std::optional<Arnoldi> krylov;
      std::optional<ReducedEquation> reduced;

      PeakNorms peaks;

      /// The estimated error over the accuracy.
      double excess = infinity;

      /// By how much less that has to be, since should_stop may end the run
      /// while it is small.
      double stop_ratio = 1;
    };
  } // namespace

  bool
  solve_in_closed_form(const AdaptiveRun &run,
                       const ResolvedInputs &inputs,
                       AdaptiveOutput &output,
                       Report &report)
  {
    ClosedSolution solution(run, inputs, output);
    bool is_found = false;
    run.alone.caught<NoConvergence>([&] { is_found = solution.find_space(); });
    if (is_found)
      solution.deliver(report);
    return is_found;
  }
} // namespace ParaDiag::internal
