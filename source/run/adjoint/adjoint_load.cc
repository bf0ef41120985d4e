#include "run/adjoint/adjoint_load.h"

#include "base/linalg/dense.h"
#include "base/settings/message.h"
#include "linear/verification/judge.h"
#include "problem/load/load_compression.h"
#include "run/output/probes.h"

#include <cmath>

namespace ParaDiag::internal
{
  ObjectiveReader::ObjectiveReader(const RawObjective &objective,
                                   const RunContext &forward,
                                   Trajectory &trajectory)
    : objective(objective)
    , forward(forward)
    , trajectory(trajectory)
    , n_probes(objective.probe_derivative ? forward.problem.probes.size() : 0)
  {
    if (n_probes > 0)
      probes = probe_weights(forward).times(dofs.prolongation).transposed();
    if (objective.state_derivative)
      restriction = dofs.prolongation.transposed();
  }

  Matrix
  ObjectiveReader::by_probes(const std::size_t last,
                             const std::size_t n_steps) const
  {
    Matrix values(n_probes, n_steps);
    grid.together(
      [&]
      {
        for (std::size_t k = 0; k < n_steps; ++k)
          for (unsigned int j = 0; j < n_probes; ++j)
          {
            values(j, k) = objective.probe_derivative(
              j, static_cast<unsigned int>(last - k));
            require(
              std::isfinite(values(j, k)),
              "probe_derivative gives a NaN or an infinite value for probe ", j,
              " at step ", last - k,
              ". Check that function; steps count from 1.");
            require(values(j, k) == 0 || forward.problem.probes[j].quantity ==
                                           Problem::Probe::Quantity::state,
                    "gradient() takes derivatives by probes of the state "
                    "alone, and probe_derivative gives one for probe ",
                    j,
                    ", which reads a velocity or an acceleration. Return zero "
                    "for that probe.");
          }
      });
    grid.space.broadcast(values, 0);
    synchronize(grid, values, "what probe_derivative gives");
    return values;
  }

  Matrix
  ObjectiveReader::from_probes(const ConstView values) const
  {
    if (n_probes == 0)
      return {dofs.n_free(), values.n_columns};
    return probes.product(
      values.rows(0, probes.column_partition().local_size()));
  }

  void
  ObjectiveReader::read_states(
    const std::size_t last,
    const std::size_t n_steps,
    const std::function<bool(std::size_t, ConstView)> &take) const
  {
    if (!objective.state_derivative)
      return;
    const Settings &settings = forward.settings;
    const auto is_delivered = [&](const std::size_t step) {
      return step % settings.output_interval == 0 || step == settings.n_steps;
    };
    const std::size_t first = last - n_steps;
    Matrix derivative(dofs.n_free(), 1);
    bool goes_on = true;
    const auto read = [&](const std::size_t step, const ConstView u)
    {
      if (!goes_on)
        return;
      Problem::Entries full{};
      double size = 0;
      grid.together(
        [&]
        {
          full = objective.state_derivative(forward.forcing.time(step), u.data,
                                            static_cast<unsigned int>(step));
          size = max_norm(as_column(full.data, full.size));
          if (full.size != dofs.n_full() || !std::isfinite(size))
            check_vector(
              full.data, full.size, dofs.rows(),
              text("At step ", step, ", the vector of state_derivative"));
        });
      if (grid.max(size) == 0)
        return;
      restriction.apply(as_column(full.data, full.size), derivative);
      synchronize(grid, derivative, "what state_derivative gives");
      goes_on = take(step, derivative);
    };

    for (std::size_t end = last; end > first && goes_on;)
    {
      if (!is_delivered(end))
      {
        --end;
        continue;
      }
      const SolvedWindow &piece = trajectory.piece_of(end);
      std::vector<std::size_t> steps;
      for (std::size_t step = std::max(first, piece.first) + 1; step <= end;
           ++step)
        if (is_delivered(step))
          steps.push_back(step);
      piece.reconstruct(steps, delivery_loss * settings.tolerance, read);
      end = piece.first;
    }
  }

  AdjointLoad::AdjointLoad(
    const WindowOperator &lhs,
    const ObjectiveReader &objective,
    const std::size_t last,
    std::vector<double> step_sizes,
    const std::size_t stage,
    const std::map<std::size_t, Matrix> &from_later_steps)
    : lhs(lhs)
    , objective(objective)
    , last(last)
    , sizes(std::move(step_sizes))
    , stage(stage)
    , known{Matrix(lhs.pencil.local_size(), 0), Matrix(0, n_columns)}
  {
    const Phase phase(lhs.clock, &Report::Times::forcing);
    for (const auto &[step, derivative] : from_later_steps)
      if (step + sizes.size() > last && step <= last)
      {
        Matrix time_factor(1, n_columns);
        time_factor(0, column_of(step)) = 1 / sizes[last - step];
        known = low_rank_sum(known, derivative, time_factor);
      }
    const Matrix values = objective.by_probes(last, sizes.size());
    by_probes = Matrix(values.n_rows(), n_columns);
    for (std::size_t k = 0; k < sizes.size(); ++k)
      assign(1 / sizes[k], values.columns(k, 1),
             by_probes.columns(column_of(last - k), 1));
  }

  void
  AdjointLoad::add_term(const ConstView patterns, const ConstView weights)
  {
    Matrix time_factors(patterns.n_columns, n_columns);
    for (std::size_t k = 0; k < sizes.size(); ++k)
      assign(1 / sizes[k], transposed(weights.rows(sizes.size() - 1 - k, 1)),
             time_factors.columns(column_of(last - k), 1));
    known = low_rank_sum(known, patterns, time_factors);
  }

  Matrix
  AdjointLoad::dense() const
  {
    const Phase phase(lhs.clock, &Report::Times::forcing);
    const Range mine = lhs.grid.mine(sizes.size());
    Matrix f =
      objective.from_probes(by_probes.columns(mine.first * s, mine.count * s));
    multiply(known.left, known.right.columns(mine.first * s, mine.count * s), f,
             1, 1);
    objective.read_states(
      last, sizes.size(),
      [&](const std::size_t step, const ConstView derivative)
      {
        if (const std::size_t k = last - step;
            mine.first <= k && k < mine.end())
          add(1 / sizes[k], derivative,
              f.columns(column_of(step) - mine.first * s, 1));
        return true;
      });
    return f;
  }

  Factored
  AdjointLoad::factored(const Compression &compression) const
  {
    const Phase phase(lhs.clock, &Report::Times::forcing);
    std::vector<std::size_t> used;
    for (std::size_t j = 0; j < by_probes.n_rows(); ++j)
      if (max_norm(by_probes.rows(j, 1)) > 0)
        used.push_back(j);
    if (used.size() > compression.max_rank)
      return RankTooHigh();

    constexpr std::size_t width = 16;
    Compressor compressor(lhs.grid.space, known.left.n_rows(), n_columns,
                          compression);
    Matrix slab(known.left.n_rows(), width, Pages::on_demand);
    std::vector<std::size_t> columns;
    bool fits = true;
    const auto flush = [&]
    {
      const View filled = slab.columns(0, columns.size());
      scale_rows(compression.weights, filled);
      fits = fits && (columns.empty() || compressor.take(filled, columns));
      columns.clear();
      return fits;
    };
    objective.read_states(
      last, sizes.size(),
      [&](const std::size_t step, const ConstView derivative)
      {
        assign(1 / sizes[last - step], derivative,
               slab.columns(columns.size(), 1));
        columns.push_back(column_of(step));
        return columns.size() < width || flush();
      });
    if (!flush())
      return RankTooHigh();

    FactoredLoad load = compressor.finish();
    remove_weights(compression, load);
    const Matrix picks = selection(by_probes.n_rows(), used);
    load.factors = low_rank_sum(
      low_rank_sum(load.factors, known.left, known.right),
      objective.from_probes(picks), inner_product(picks, by_probes));
    return load;
  }
} // namespace ParaDiag::internal
