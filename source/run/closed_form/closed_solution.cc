#include "run/closed_form/closed_solution.h"

#include "nonlinear/jacobian/dissipativity.h"
#include "run/closed_form/driven_equation.h"
#include "run/closed_form/reduced_equation.h"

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

    /// The times that are evaluated at once, and those that are checked while
    /// the space grows.
    constexpr std::size_t batch = 32;
    constexpr std::size_t n_trial_times = 256;

    /// Grows the Krylov space of solve_in_closed_form(), and delivers from it.
    class ClosedSolution
    {
    public:
      ClosedSolution(const AdaptiveRun &run, const ResolvedInputs &inputs)
        : run(run)
        , inputs(inputs)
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
        for (constexpr std::size_t first_dimension = 12;
             dimension() < first_dimension && krylov->space.n_pending() > 0;)
          krylov->activate();

        for (std::size_t stride = 1 + run.settings.n_steps / n_trial_times;
             !krylov->space.is_full();)
        {
          reduced.emplace(*krylov, equation.drives);
          BasisError errors(*reduced, shortest, run.duration, growing);
          excess = concentration * basis_excess(errors, stride);
          constexpr double basis_share = 0.5;
          if (excess > basis_share)
          {
            if (!grow(errors))
              return false;
          }
          else if (std::exchange(stride, 1) == 1)
            return (excess += rounding_excess()) <= 1;
        }
        return false;
      }

      Report
      deliver(AdaptiveOutput &output) const
      {
        const Phase phase(run.clock, &Report::Times::output);
        Matrix probes_of_basis(run.problem.probes.size(), 0);
        for (std::size_t j = 0; j < dimension(); j += batch)
          probes_of_basis =
            side_by_side(probes_of_basis, probe_free(output, j));
        const Matrix probes_of_origin = output.probe(run.origin);
        const Matrix probes_of_boundary =
          output.probe(equation.boundary_patterns);

        ModalResponse response = reduced->response();
        for_batches(
          1,
          [&](const std::vector<double> &times)
          {
            const Matrix y = reduced->coordinates(response.at(times));
            Matrix values = product(probes_of_basis, y);
            multiply(probes_of_boundary, equation.boundary_amplitudes(times, 0),
                     values, 1, 1);
            add(1, repeated(probes_of_origin, times.size()), values);

            std::vector<double> wanted;
            Matrix wanted_y(y.n_rows(), times.size());
            for (std::size_t j = 0; j < times.size(); ++j)
              if (output.needs_state(output.n_delivered + 1 + j))
              {
                copy(y.columns(j, 1), wanted_y.columns(wanted.size(), 1));
                wanted.push_back(times[j]);
              }
            const Matrix free = product(krylov->space.basis(),
                                        wanted_y.columns(0, wanted.size()));
            for (std::size_t j = 0, k = 0; j < times.size(); ++j)
            {
              Matrix state;
              if (output.needs_state(output.n_delivered + 1))
              {
                state = equation.changes(free.columns(k++, 1), times[j]);
                add(1, run.origin, state.columns(0, 1));
              }
              output.deliver(values.columns(j, 1), state);
            }
          });

        Report report;
        report.method = Method::projection;
        report.error = excess * run.accuracy;
        report.limited_by_rounding = run.scale_of(peaks).is_floored;
        report.basis_size = dimension();
        report.rank = start.n_columns();
        report.n_steps = run.settings.n_steps;
        for (const PiecewisePolynomial *const function : inputs.functions())
          report.n_steps += function->pieces.size() - 1;
        return report;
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

      ConstView
      pending_vectors() const
      {
        return krylov->space.vectors().columns(dimension(),
                                               krylov->space.n_pending());
      }

      /// The probes of a batch of basis vectors, from the @p first on.
      Matrix
      probe_free(const AdaptiveOutput &output, const std::size_t first) const
      {
        const ConstView vectors = krylov->space.basis().columns(
          first, std::min(batch, dimension() - first));
        return run.problem.probes.empty() ?
                 Matrix(0, vectors.n_columns) :
                 output.probe(run.dofs.prolongation.product(
                   vectors.rows(0, run.dofs.n_free())));
      }

      /// Hands every so many of the user's times to the @p body, a batch at a
      /// time. The last is always among them.
      void
      for_batches(
        const std::size_t stride,
        const std::function<void(const std::vector<double> &)> &body) const
      {
        const std::size_t n_steps = run.settings.n_steps;
        std::vector<double> times;
        for (std::size_t step = 1 + (n_steps - 1) % stride; step <= n_steps;
             step += stride)
        {
          times.push_back(run.forcing.time(step));
          if (times.size() == batch || step == n_steps)
            body(std::exchange(times, {}));
        }
      }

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

      /// The error of the basis over the accuracy, at every so many times. It
      /// finds the #peaks on the way.
      double
      basis_excess(BasisError &errors, const std::size_t stride)
      {
        Matrix pending_norms(2, krylov->space.n_pending());
        for (std::size_t k = 0; k < pending_norms.n_columns(); ++k)
        {
          const Norms norms =
            norms_of(run.grid.space, pending_vectors().columns(k, 1));
          pending_norms(0, k) = norms.l2;
          pending_norms(1, k) = norms.max;
        }
        Norms error;
        std::array<Longest, 2> longest;
        ModalResponse response = reduced->response();
        for_batches(stride,
                    [&](const std::vector<double> &times)
                    {
                      const ComplexMatrix amplitudes = response.at(times);
                      const Matrix sizes =
                        product(pending_norms, errors.at(times, amplitudes));
                      error.include({max_norm(sizes.rows(0, 1)),
                                     max_norm(sizes.rows(1, 1))});
                      longest[0].offer(reduced->coordinates(amplitudes), times);
                    });
        const std::vector<double> times = equation.peak_times();
        longest[1].offer(reduced->coordinates(reduced->response().at(times)),
                         times);

        peaks = {run.dofs.magnitude(run.initial.u), {}};
        for (const Longest &state : longest)
          run.note_state(
            equation
              .changes(product(krylov->space.basis(), state.coordinates),
                       state.time)
              .columns(0, 1),
            peaks);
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
        for_batches(1,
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
            starts.emplace(pole, product(pending_vectors(), directions));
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
      const DrivenEquation equation{run, inputs};
      const double shortest = equation.shortest_time;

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
          batch,
        1.,
        largest_space));
      Matrix start;
      std::optional<ReducedSpace> home;
      std::optional<Arnoldi> krylov;
      std::optional<ReducedEquation> reduced;

      PeakNorms peaks;

      /// The estimated error over the accuracy.
      double excess = infinity;
    };
  } // namespace

  std::optional<Report>
  solve_in_closed_form(const AdaptiveRun &run,
                       const ResolvedInputs &inputs,
                       AdaptiveOutput &output)
  {
    ClosedSolution solution(run, inputs);
    bool is_found = false;
    run.alone.caught<NoConvergence>([&] { is_found = solution.find_space(); });
    if (!is_found)
      return std::nullopt;
    return solution.deliver(output);
  }
} // namespace ParaDiag::internal
