#include "run/adaptive/recording.h"

#include "base/linalg/dense.h"

namespace ParaDiag::internal
{
  Recording::Recording(const Problem &problem, const std::size_t n_rows)
    : problem(problem)
    , n_rows(n_rows)
  {
  }

  double
  Recording::bytes(const Problem &problem,
                   const std::size_t n_rows,
                   const std::size_t n_states)
  {
    const std::size_t n_vectors = problem.output_motion ? 2 :
                                  problem.output_step   ? 1 :
                                                          0;
    return static_cast<double>(sizeof(double) * n_rows * n_vectors * n_states);
  }

  Problem
  Recording::recorder()
  {
    Problem result = problem;
    if (problem.output_motion)
    {
      result.output_step = nullptr;
      result.output_motion = [this](double /*t*/, const double *u,
                                    const double *v, const unsigned int number)
      {
        steps.push_back(
          {number, side_by_side(as_column(u, n_rows), as_column(v, n_rows))});
      };
    }
    else if (problem.output_step)
      result.output_step = [this](double /*t*/, const double *u,
                                  const unsigned int number) {
        steps.push_back({number, Matrix(as_column(u, n_rows))});
      };
    for (Problem::Probe &probe : result.probes)
      if (probe.receive)
        probe.receive = [this](double /*t*/, const double value)
        { readings.push_back(value); };
    return result;
  }

  void
  Recording::replay(const Grid &grid, FeedbackWatch &watch)
  {
    if (const std::size_t n = problem.probes.size(); n > 0)
      watch.output_probes(0, {readings.data(), n, readings.size() / n, n});
    grid.together(
      [&]
      {
        for (const Step &step : steps)
          watch.output(step.number, step.vectors.columns(0, 1),
                       step.vectors.columns(step.vectors.n_columns() - 1, 1));
      });
  }
} // namespace ParaDiag::internal
