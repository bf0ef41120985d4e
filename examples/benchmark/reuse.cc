// Many solves by one stepper, against a loop that keeps its factorisation.

#include "benchmark/measure.h"
#include "common/linear_solver.h"

#include <cstdio>
#include <iostream>
#include <random>

namespace Benchmark
{
  namespace
  {
    using Readings = std::vector<double>;
    constexpr unsigned int n_cases = 100;

    /// The cases that the loop is timed on and compared in.
    constexpr std::array<unsigned int, 2> sampled_cases{n_cases / 2,
                                                        n_cases - 1};

    /// One step of backward Euler.
    void
    advance(const Model &model,
            const LinearSolver &solver,
            const double t,
            const double dt,
            Vector &u)
    {
      Vector rhs(u.size());
      model.mass.vmult(rhs, u);
      for (const Model::Source &source : model.sources)
        rhs.add(dt * source.amplitude(t), source.load);
      solver.solve(t, rhs, u);
    }

    void
    print_row(const char *name,
              const double loop,
              const double ours,
              const Readings &expected,
              const Readings &found,
              const ParaDiag::Report &last)
    {
      double difference = 0;
      double largest = 0;
      for (std::size_t i = 0; i < expected.size(); ++i)
      {
        difference = std::max(difference, std::abs(expected[i] - found.at(i)));
        largest = std::max(largest, std::abs(expected[i]));
      }
      std::printf("| %s | %.3g | %.3g | %.3g | %zu | %.0e |\n", name, loop,
                  ours, loop / ours, last.basis_size, difference / largest);
      std::fflush(stdout);
      if (!(difference <= 1e-6 * largest))
        throw std::runtime_error(std::string("The answer of '") + name +
                                 "' is off by more than is promised.");
    }

    /// Solves all cases, each after @p select has chosen it, and reads two
    /// probes.
    void
    sweep(const Options &options,
          const char *name,
          const Case &problem,
          const std::function<void(unsigned int)> &select)
    {
      const Model &model = problem.model();
      const std::array detectors{problem.space->detector_at({0.3, 0.6}),
                                 problem.space->detector_at({0.7, 0.45})};
      Readings found;
      ParaDiag::Report report;
      const auto solve_all = [&]
      {
        found.clear();
        bool is_sampled = false;
        Stepper stepper = make_stepper(model, problem.data);
        for (const Vector &detector : detectors)
          stepper.add_probe(detector,
                            [&](double /*t*/, const double value)
                            {
                              if (is_sampled)
                                found.push_back(value);
                            });
        for (unsigned int k = 0; k < n_cases; ++k)
        {
          select(k);
          is_sampled = k == sampled_cases[0] || k == sampled_cases[1];
          report = solve(stepper, model, problem.data.scheme);
          if (options.print_reports)
            std::cout << report;
        }
      };
      const double ours =
        median_of(options, [&] { return seconds_of(solve_all); });

      const unsigned int n_steps = problem.data.n_steps;
      const double dt = 1. / n_steps;
      std::optional<LinearSolver> first;
      const double set_up = seconds_of(
        [&]
        { first.emplace(model, 1, dt, LinearSolver::Kind::fastest, n_steps); });
      Readings expected;
      const auto loop = [&](const unsigned int k)
      {
        select(k);
        std::optional<LinearSolver> own;
        if (model.coefficient)
        {
          SparseMatrix cooling(model.pattern);
          cooling.add(model.coefficient(0), model.varying);
          own.emplace(model, 1, dt, LinearSolver::Kind::fastest, n_steps,
                      &cooling, &*first);
        }
        Vector u = model.u0;
        for (unsigned int step = 1; step <= n_steps; ++step)
        {
          advance(model, own ? *own : *first, step * dt, dt, u);
          for (const Vector &detector : detectors)
            expected.push_back(detector * u);
        }
      };
      const double sampled = seconds_of(
        [&]
        { std::for_each(sampled_cases.begin(), sampled_cases.end(), loop); });
      print_row(name, set_up + sampled * n_cases / sampled_cases.size(), ours,
                expected, found, report);
    }

    void
    load_histories(const Options &options, const char *name)
    {
      Case problem = heat(2, options.level(8), options.steps(1024));
      // A wave that is switched on, for each heater.
      std::array<std::array<double, 3>, 2> shapes{};
      for (const unsigned int j : {0, 1})
        problem.space->model.sources[j].amplitude = [&shape = shapes[j]](
                                                      const double t) {
          return t > shape[0] ? 1 + shape[1] * std::sin(60 * shape[2] * t) : 0;
        };
      sweep(options, name, problem,
            [&](const unsigned int k)
            {
              std::mt19937 engine(k);
              for (std::array<double, 3> &shape : shapes)
                for (double &number : shape)
                  number = static_cast<double>(engine()) * 0x1p-32;
            });
    }

    void
    coefficients(const Options &options, const char *name)
    {
      Case problem = cooling(options.level(8), options.steps(1024));
      double coefficient = 1;
      problem.space->model.coefficient = [&](double /*t*/)
      { return coefficient; };
      sweep(options, name, problem,
            [&](const unsigned int k)
            { coefficient = std::pow(1000, k / (n_cases - 1.)); });
    }

    void
    controller(const Options &options, const char *name)
    {
      constexpr unsigned int period = 8;
      Case problem = heat(2, options.level(8), options.steps(4096));
      const unsigned int n_steps = problem.data.n_steps;
      const double dt = 1. / n_steps;
      const Model &model = problem.model();
      const Vector detector = problem.space->detector_at({0.5, 0.5});
      double power = 0;
      problem.space->model.sources[0].amplitude = [&](double /*t*/)
      { return power; };

      // The power follows the distance from a moving target.
      const auto control =
        [&](const std::function<void(unsigned int, Vector &)> &take_period)
      {
        Readings readings;
        Vector u = model.u0;
        for (unsigned int done = 0; done < n_steps; done += period)
        {
          readings.push_back(detector * u);
          power = std::tanh(
            3 * (0.3 + 0.2 * std::sin(20 * done * dt) - readings.back()));
          take_period(done, u);
        }
        return readings;
      };
      Readings found;
      ParaDiag::Report report;
      const auto by_stepper = [&]
      {
        Stepper stepper = make_stepper(model, problem.data);
        found = control(
          [&](const unsigned int done, Vector &u)
          {
            stepper.set_interval(done * dt, (done + period) * dt, period);
            report = stepper.solve(u);
            if (options.print_reports)
              std::cout << report;
          });
      };
      const double ours =
        median_of(options, [&] { return seconds_of(by_stepper); });
      Readings expected;
      const double loop = seconds_of(
        [&]
        {
          const LinearSolver solver(model, 1, dt, LinearSolver::Kind::fastest,
                                    n_steps);
          expected = control(
            [&](const unsigned int done, Vector &u)
            {
              for (unsigned int step = done + 1; step <= done + period; ++step)
                advance(model, solver, step * dt, dt, u);
            });
        });
      print_row(name, loop, ours, expected, found, report);
    }
  } // namespace

  void
  reuse(const Options &options)
  {
    std::puts("| solves | loop (s) | paradiag (s) | speed-up | basis | "
              "difference |\n|---|--:|--:|--:|--:|--:|");
    for (const auto &[name, row] :
         {std::pair{"100 load histories", &load_histories},
          {"100 cooling coefficients", &coefficients},
          {"a controller, every 8 steps", &controller}})
      if (options.selects(name))
        row(options, name);
  }
} // namespace Benchmark
