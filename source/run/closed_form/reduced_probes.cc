#include "run/closed_form/reduced_probes.h"

namespace ParaDiag::internal
{
  namespace
  {
    constexpr std::size_t batch_length = 32;
  } // namespace

  void
  for_batches(const std::vector<double> &times,
              const std::function<void(const std::vector<double> &)> &body)
  {
    for (std::size_t first = 0; first < times.size(); first += batch_length)
    {
      Monitor::poll();
      body({times.data() + first,
            times.data() + std::min(first + batch_length, times.size())});
    }
  }

  ReducedProbes::ReducedProbes(const AdaptiveRun &run,
                               const DrivenEquation &equation,
                               const AdaptiveOutput &output,
                               const ConstView basis)
    : run(run)
    , equation(equation)
    , output(output)
    , of_basis(run.problem.probes.size(), basis.n_columns)
    , of_origin(output.probe(run.origin, Matrix(run.dofs.n_full(), 1)))
  {
    const std::size_t n = run.dofs.n_free();
    for (std::size_t j = 0; j < basis.n_columns && of_basis.n_rows() > 0;
         j += batch_length)
    {
      const ConstView x =
        basis.columns(j, std::min(batch_length, basis.n_columns - j));
      const SparseMatrix &to_full = run.dofs.prolongation;
      copy(output.probe(to_full.product(x.rows(0, n)),
                        run.order == 2 ? scaled(1 / equation.time_unit,
                                                to_full.product(x.rows(n, n))) :
                                         Matrix()),
           of_basis.columns(j, x.n_columns));
    }
    const ConstView patterns = equation.boundary_patterns;
    const Matrix zero(patterns.n_rows, patterns.n_columns);
    of_boundary = {output.probe(patterns, zero), output.probe(zero, patterns)};
  }

  Matrix
  ReducedProbes::values(const ConstView y,
                        const std::vector<double> &times) const
  {
    Matrix sum = product(of_basis, y);
    for (unsigned int order = 0; order < run.order; ++order)
      multiply(of_boundary[order], equation.boundary_amplitudes(times, order),
               sum, 1, 1);
    add(1, repeated(of_origin, times.size()), sum);
    return sum;
  }

  std::optional<double>
  ReducedProbes::find_crossing(const ReducedEquation &reduced,
                               std::vector<double> scanned) const
  {
    const auto values_at = [&](const std::vector<double> &all)
    {
      Matrix result(of_basis.n_rows(), all.size());
      ModalResponse response = reduced.response();
      std::size_t n_done = 0;
      for_batches(all,
                  [&](const std::vector<double> &times)
                  {
                    copy(values(reduced.coordinates(response.at(times)), times),
                         result.columns(n_done, times.size()));
                    n_done += times.size();
                  });
      return result;
    };
    return Thresholds(output.thresholds)
      .find_crossing(run.settings.initial_time, std::move(scanned), values_at);
  }
} // namespace ParaDiag::internal
