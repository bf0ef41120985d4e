#include "run/adaptive/recording.h"

#include "base/linalg/dense.h"
#include "run/forward/delivery.h"

namespace ParaDiag::internal
{
  Recording::Recording(const Problem &problem, const std::size_t n_rows)
    : problem(problem)
    , n_rows(n_rows)
    , readings(problem.probes.size())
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
      result.output_motion = [this](const double t, const double *u,
                                    const double *v, const unsigned int number)
      {
        steps.push_back(
          {t, number,
           side_by_side(as_column(u, n_rows), as_column(v, n_rows))});
      };
    }
    else if (problem.output_step)
      result.output_step = [this](const double t, const double *u,
                                  const unsigned int number) {
        steps.push_back({t, number, Matrix(as_column(u, n_rows))});
      };
    for (std::size_t j = 0; j < readings.size(); ++j)
      if (problem.probes[j].receive)
        result.probes[j].receive = [this, j](const double t, const double value)
        { readings[j].emplace_back(t, value); };
    return result;
  }

  void
  Recording::replay(const Grid &grid,
                    FeedbackWatch &watch,
                    const std::size_t output_interval)
  {
    grid.together(
      [&]
      {
        for (std::size_t k = 0; !readings.empty() && k < readings[0].size();
             ++k)
        {
          for (std::size_t j = 0; j < readings.size(); ++j)
            problem.probes[j].receive(readings[j][k].first,
                                      readings[j][k].second);
          watch.after_output(k + 1, output_interval);
        }
      });
    grid.together(
      [&]
      {
        for (const Step &step : steps)
        {
          output(problem, grid.space, step.time, step.number,
                 step.vectors.columns(0, 1),
                 step.vectors.columns(step.vectors.n_columns() - 1, 1));
          grid.space.together(
            [&] { watch.after_output(step.number, output_interval); });
        }
      });
  }
} // namespace ParaDiag::internal
