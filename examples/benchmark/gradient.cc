// A gradient, against an adjoint loop that holds the whole trajectory.

#include "benchmark/measure.h"
#include "common/linear_solver.h"

#include <cstdio>
#include <iostream>

namespace Benchmark
{
  namespace
  {
    /// The derivatives of half the squared readings of two probes, and of half
    /// the squared final state.
    struct Sensitivities
    {
      explicit Sensitivities(const Model &model)
        : stiffness(model.pattern)
      {
      }

      /// Adds factor * left * right^T, on the pattern.
      void
      add_pair(const double factor, const Vector &left, const Vector &right)
      {
        for (std::size_t row = 0; row < stiffness.m(); ++row)
          for (auto entry = stiffness.begin(row), end = stiffness.end(row);
               entry != end; ++entry)
            entry->value() += factor * left[row] * right[entry->column()];
      }

      /// The largest relative difference of a part.
      double
      distance(Sensitivities &other) const
      {
        other.initial_state -= initial_state;
        other.amplitudes -= amplitudes;
        other.stiffness.add(-1, stiffness);
        return std::max(
          {other.initial_state.l2_norm() / initial_state.l2_norm(),
           other.amplitudes.l2_norm() / amplitudes.l2_norm(),
           other.stiffness.frobenius_norm() / stiffness.frobenius_norm()});
      }

      /// The amplitudes are those of the first source.
      Vector initial_state, amplitudes;
      SparseMatrix stiffness;
    };

    using Detectors = std::array<Vector, 2>;

    void
    by_adjoint_loop(const Case &problem,
                    const Detectors &detectors,
                    Sensitivities &result)
    {
      const Model &model = problem.model();
      const unsigned int n_steps = problem.data.n_steps;
      const double dt = 1. / n_steps;
      const LinearSolver solver(model, 1, dt, LinearSolver::Kind::fastest,
                                2 * n_steps);
      std::vector<Vector> u(n_steps + 1, model.u0);
      Vector rhs(model.u0.size());
      for (unsigned int step = 1; step <= n_steps; ++step)
      {
        model.mass.vmult(rhs, u[step - 1]);
        for (const Model::Source &source : model.sources)
          rhs.add(dt * source.amplitude(step * dt), source.load);
        solver.solve(step * dt, rhs, u[step]);
      }

      Vector multiplier(rhs.size());
      result.amplitudes.reinit(n_steps);
      rhs = u.back();
      for (unsigned int step = n_steps; step > 0; --step)
      {
        for (const Vector &detector : detectors)
          rhs.add(detector * u[step], detector);
        solver.solve(step * dt, rhs, multiplier);
        result.amplitudes[step - 1] = dt * (multiplier * model.sources[0].load);
        result.add_pair(-dt, multiplier, u[step]);
        model.mass.vmult(rhs, multiplier);
      }
      result.initial_state = rhs;
    }

    /// Returns the number of pairs for the stiffness matrix.
    std::size_t
    by_stepper(const Options &options,
               const Case &problem,
               const Detectors &detectors,
               Sensitivities &result)
    {
      Stepper stepper = make_stepper(problem.model(), problem.data);
      std::array<std::vector<double>, 2> readings;
      for (const unsigned int j : {0, 1})
        stepper.add_probe(detectors[j],
                          [&readings, j](double /*t*/, const double value)
                          { readings[j].push_back(value); });
      ParaDiag::Objective<Vector> objective;
      objective.probe_derivative =
        [&](const unsigned int probe, const unsigned int step)
      { return readings[probe][step - 1]; };
      objective.state_derivative = [&](double /*t*/, const Vector &u,
                                       const unsigned int step,
                                       Vector &derivative)
      {
        if (step == problem.data.n_steps)
          derivative = u;
      };
      Vector u = problem.model().u0;
      const ParaDiag::Gradient<Vector> gradient =
        stepper.gradient(u, objective);
      if (options.print_reports)
        std::cout << gradient.report;

      result.initial_state = gradient.initial_state;
      result.amplitudes.reinit(gradient.amplitudes[0].size());
      for (std::size_t k = 0; k < result.amplitudes.size(); ++k)
        result.amplitudes[k] = gradient.amplitudes[0][k].second;
      result.stiffness = 0;
      for (const auto &[left, right] : gradient.stiffness)
        result.add_pair(1, left, right);
      return gradient.stiffness.size();
    }
  } // namespace

  void
  gradient(const Options &options)
  {
    Case problem = heat(2, options.level(8), options.steps(2048));
    const Detectors detectors{problem.space->detector_at({0.3, 0.6}),
                              problem.space->detector_at({0.7, 0.45})};
    Sensitivities expected(problem.model());
    double loop = 0;
    const PeakMemory of_loop = peak_memory(
      [&] {
        loop =
          seconds_of([&] { by_adjoint_loop(problem, detectors, expected); });
      });

    std::puts("| states offered | loop (s) | paradiag (s) | speed-up | loop "
              "(MB) | paradiag (MB) | pairs | difference "
              "|\n|---|--:|--:|--:|--:|--:|--:|--:|");
    for (const auto &[name, interval] :
         {std::pair{"the last", problem.data.n_steps}, {"all", 1}})
    {
      problem.data.output_interval = interval;
      Sensitivities found(problem.model());
      std::size_t n_pairs = 0;
      double ours = 0;
      const auto run = [&]
      { n_pairs = by_stepper(options, problem, detectors, found); };
      const PeakMemory memory = peak_memory(
        [&] { ours = median_of(options, [&] { return seconds_of(run); }); });
      const double difference = expected.distance(found);
      std::printf("| %s | %.3g | %.3g | %.3g | %.0f | %.0f | %zu | %.0e |\n",
                  name, loop, ours, loop / ours, of_loop.total / 1e6,
                  memory.total / 1e6, n_pairs, difference);
      if (!(difference <= 1e-6))
        throw std::runtime_error("The gradient differs from the loop's.");
    }
  }
} // namespace Benchmark
