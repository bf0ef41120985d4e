// An accuracy in place of steps, against IDA; and unequal steps against a loop.

#include "benchmark/ida.h"
#include "benchmark/measure.h"
#include "common/plain_loop.h"

#include <deal.II/lac/full_matrix.h>

#include <cstdio>
#include <iostream>

namespace Benchmark
{
  namespace
  {
    using States = std::vector<Vector>;
    constexpr unsigned int n_times = 200;

    /// A problem whose sources are constant between its switches.
    struct Switched
    {
      Case problem;
      std::vector<double> switches;
    };

    Switched
    at_equal_times(Case problem)
    {
      for (unsigned int k = 1; k <= n_times; ++k)
        problem.data.times.push_back(1. * k / n_times);
      std::vector<Model::Source> &sources = problem.space->model.sources;
      if (sources.empty())
        return {std::move(problem), {}};
      // The two heaters take turns.
      const std::vector switches{0.0713, 0.1871, 0.3049, 0.4237,
                                 0.5581, 0.6619, 0.7907, 0.9143};
      for (const unsigned int j : {0, 1})
        sources[j].amplitude = [=](const double t)
        {
          return (std::upper_bound(switches.begin(), switches.end(), t) -
                  switches.begin()) %
                       4 ==
                     2 * j + 1 ?
                   1 :
                   0;
        };
      return {std::move(problem), switches};
    }

    /// A hot square cools down, and is read from 1e-6 to 1.
    Switched
    rough_start(const unsigned int level)
    {
      Case problem = heat(2, level, n_times);
      problem.space->model.sources.clear();
      problem.space->model.u0 = problem.space->interpolate(
        [](const Discretization::Point &p)
        {
          return std::abs(p[0] - 0.4) < 0.21 && std::abs(p[1] - 0.45) < 0.21 ?
                   1 :
                   0;
        });
      return {in_geometric_steps(std::move(problem)), {}};
    }

    /// Products of sines make M and A of a uniform square with cold walls
    /// diagonal.
    States
    by_sines(const Switched &row)
    {
      using FullMatrix = dealii::FullMatrix<double>;
      const std::vector<Discretization::Point> &points =
        row.problem.space->points;
      const Model &model = row.problem.model();
      const auto width =
        static_cast<unsigned int>(std::lround(std::sqrt(points.size())));
      const double h = 1. / (width - 1);
      FullMatrix sines(width);
      std::vector<double> masses(width);
      std::vector<double> rates(width);
      for (unsigned int i = 1; i + 1 < width; ++i)
      {
        const double angle = dealii::numbers::PI * i * h;
        masses[i] = h * (2 + std::cos(angle)) / 3;
        rates[i] = 4 * std::pow(std::sin(angle / 2), 2) / h / masses[i];
        for (unsigned int j = 1; j + 1 < width; ++j)
          sines(i, j) = std::sqrt(2 * h) * std::sin(angle * j);
      }
      const auto node = [&](FullMatrix &grid, const std::size_t i) -> double & {
        return grid(std::lround(points[i][0] / h),
                    std::lround(points[i][1] / h));
      };
      const auto transformed = [&](FullMatrix grid)
      {
        FullMatrix half(width);
        sines.mmult(half, grid);
        half.mmult(grid, sines);
        return grid;
      };
      const auto modes_of = [&](const Vector &x)
      {
        FullMatrix grid(width);
        for (std::size_t i = 0; i < x.size(); ++i)
          node(grid, i) = x[i];
        return transformed(grid);
      };

      const std::vector<double> &times = row.problem.data.times;
      std::vector<double> ends;
      std::merge(times.begin(), times.end(), row.switches.begin(),
                 row.switches.end(), std::back_inserter(ends));
      FullMatrix modes = modes_of(model.u0);
      States states;
      double t = 0;
      for (const double end : ends)
      {
        Vector load(points.size());
        for (const Model::Source &source : model.sources)
          load.add(source.amplitude((t + end) / 2), source.load);
        const FullMatrix forces = modes_of(load);
        for (unsigned int i = 1; i + 1 < width; ++i)
          for (unsigned int j = 1; j + 1 < width; ++j)
          {
            const double rate = rates[i] + rates[j];
            const double steady = forces(i, j) / (masses[i] * masses[j] * rate);
            modes(i, j) =
              steady + (modes(i, j) - steady) *
                         std::exp(-std::min(rate * (end - t), 100.));
          }
        if ((t = end) < times[states.size()])
          continue;
        FullMatrix grid = transformed(modes);
        Vector &u = states.emplace_back(points.size());
        for (std::size_t i = 0; i < u.size(); ++i)
          u[i] = node(grid, i);
      }
      return states;
    }

    /// Receives the states of a run, in memory that is there before it is
    /// timed.
    struct Recording
    {
      explicit Recording(const Model &model)
        : states(n_times, model.u0)
      {
      }

      /// The largest difference of entries, over the smaller of the largest
      /// entry and the largest change.
      double
      error(const States &reference, const Vector &u0) const
      {
        double difference = 0;
        double largest = u0.linfty_norm();
        double change = 0;
        for (std::size_t k = 0; k < states.size(); ++k)
          for (std::size_t i = 0; i < u0.size(); ++i)
          {
            difference =
              std::max(difference, std::abs(states[k][i] - reference[k][i]));
            largest = std::max(largest, std::abs(reference[k][i]));
            change = std::max(change, std::abs(reference[k][i] - u0[i]));
          }
        return difference / std::min(largest, change);
      }

      States states;
      const StepCallback callback =
        [this](double /*t*/, const Vector &u, const unsigned int step)
      { states[step - 1] = u; };
    };

    States
    exact_states(const Switched &row, const double accuracy)
    {
      const Model &model = row.problem.model();
      if (!model.nonlinear_term)
        return by_sines(row);
      Recording tight(model);
      run_ida(model, row.problem.data.times, row.switches, 1e-4 * accuracy,
              tight.callback);
      return std::move(tight.states);
    }

    struct Rival
    {
      std::string name;
      double seconds = 0, error = 0, tolerance = 0;
    };

    /// Tightens the @p tolerance until the true error is within the @p
    /// accuracy.
    Rival
    tightened_ida(const Switched &row,
                  const States &exact,
                  const double accuracy,
                  const double tolerance)
    {
      const Model &model = row.problem.model();
      Recording recording(model);
      Rival ida{"", 0, 1, 2 * tolerance};
      while (ida.error > accuracy)
      {
        ida.tolerance /= 2;
        ida.seconds = seconds_of(
          [&]
          {
            ida.name =
              "IDA, " + run_ida(model, row.problem.data.times, row.switches,
                                ida.tolerance, recording.callback);
          });
        ida.error = recording.error(exact, model.u0);
      }
      return ida;
    }

    void
    print_row(const Options &options,
              const std::string &name,
              const Case &problem,
              const Rival &rival,
              const States &reference,
              const double bound)
    {
      Recording recording(problem.model());
      Timing last;
      const double seconds = median_of(
        options, [&]
        { return (last = time_stepper(problem, recording.callback)).seconds; });
      const double error = recording.error(reference, problem.model().u0);
      std::printf("| %s | %s | %.3g | %.0e | %.3g | %.0e | %zu | %.3g |\n",
                  name.c_str(), rival.name.c_str(), rival.seconds, rival.error,
                  seconds, error, last.report.n_steps, rival.seconds / seconds);
      if (options.print_reports)
        std::cout << last.report;
      std::fflush(stdout);
      if (!(error <= bound))
        throw std::runtime_error("The answer of '" + name +
                                 "' is off by more than is promised.");
    }

    void
    compare_with_ida(const Options &options,
                     const std::string &name,
                     const std::function<Switched(unsigned int level)> &make,
                     const double accuracy)
    {
      if (!options.selects(name))
        return;
      if (!has_ida())
      {
        std::printf("| %s | not run: deal.II has no SUNDIALS 6 or later |\n",
                    name.c_str());
        return;
      }

      // A coarse mesh tells the tolerance to start from.
      const Switched small = make(std::min(5U, options.level(8)));
      const double tolerance =
        tightened_ida(small, exact_states(small, accuracy), accuracy,
                      4 * accuracy)
          .tolerance;
      Switched row = make(options.level(8));
      const States exact = exact_states(row, accuracy);
      row.problem.data.scheme = ParaDiag::Scheme::adaptive(accuracy);
      print_row(options, name, row.problem,
                tightened_ida(row, exact, accuracy, tolerance), exact,
                accuracy);
    }
  } // namespace

  void
  accuracy(const Options &options)
  {
    std::puts("| problem | rival | its time (s) | its error | paradiag (s) | "
              "error | steps | speed-up |\n|---|---|--:|--:|--:|--:|--:|--:|");
    compare_with_ida(
      options, "eight switches, 1e-6",
      [](const unsigned int level)
      { return at_equal_times(heat(2, level, n_times)); },
      1e-6);
    compare_with_ida(options, "rough start, 1e-6", rough_start, 1e-6);
    compare_with_ida(
      options, "Allen-Cahn, 1e-5",
      [](const unsigned int level)
      { return at_equal_times(allen_cahn(level, n_times)); },
      1e-5);
    compare_with_ida(
      options, "u^4 loss, 1e-5",
      [](const unsigned int level)
      { return at_equal_times(radiation(level, n_times)); },
      1e-5);
    if (const char *const name = "geometric steps of backward Euler";
        options.selects(name))
    {
      const Case problem = rough_start(options.level(8)).problem;
      Recording loop(problem.model());
      const double seconds = seconds_of(
        [&] { plain_loop(problem.model(), problem.data, loop.callback); });
      print_row(options, name, problem, {"a loop that refactorises", seconds},
                loop.states, 100 * problem.data.tolerance);
    }
  }
} // namespace Benchmark
