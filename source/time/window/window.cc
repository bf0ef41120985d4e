#include "time/window/window.h"

#include "base/linalg/dense.h"
#include "base/linalg/transposes.h"
#include "base/parallel/threads.h"
#include "base/settings/message.h"

#include <cmath>
#include <numeric>

namespace ParaDiag::internal
{
  Solution
  alias_of(Solution &x)
  {
    const auto whole = [](Matrix &part)
    { return part.alias(part.n_columns()); };
    if (x.factors)
      return {{}, LowRank{whole(x.factors->left), whole(x.factors->right)}};
    return {whole(x.dense), {}};
  }

  Matrix
  expanded(const Grid &grid, const Solution &x, const std::size_t n_stages)
  {
    if (!x.factors)
      return x.dense.clone();
    const Range mine = grid.mine(x.factors->right.n_columns() / n_stages);
    return product(
      x.factors->left,
      x.factors->right.columns(mine.first * n_stages, mine.count * n_stages));
  }

  Matrix
  WindowOperator::apply(const ConstView x, const std::size_t n_steps) const
  {
    const std::size_t s = equation.n_stages();
    Matrix storage;
    const ConstView rows = by_rows(grid, x, n_steps, s, storage);
    const auto in_time = [&](const Symbol &symbol)
    { return to_steps(grid, symbol.applied_to(rows), x.n_rows, s); };

    Matrix result = in_time(equation.mass);
    const Symbol &b2 = equation.stiffness;
    const bool b2_is_identity =
      s == 1 && b2.n_lags() == 0 && b2.leading()(0, 0) == 1;
    const Matrix weighted = b2_is_identity ? Matrix() : in_time(b2);

    // In slabs, which stay in cache between the two products.
    constexpr std::size_t width = 4;
    parallel_for((x.n_columns + width - 1) / width,
                 [&](const std::size_t slab)
                 {
                   Monitor::poll();
                   const std::size_t first = slab * width;
                   const View target = result.columns(
                     first, std::min(width, x.n_columns - first));
                   Matrix image(x.n_rows, target.n_columns);
                   pencil.apply_mass(target, image);
                   pencil.apply_stiffness((b2_is_identity ? x : weighted.view())
                                            .columns(first, target.n_columns),
                                          target);
                   add(1, image, target);
                 },
                 solvers.thread_safe);
    return result;
  }

  LowRank
  start_terms(const WindowOperator &lhs, const Window &window)
  {
    const std::size_t n_columns = window.n_steps * lhs.equation.n_stages();
    LowRank terms{Matrix(lhs.pencil.local_size(), 2), Matrix(2, n_columns)};
    if (window.start.n_columns == 0)
      return terms;
    lhs.pencil.apply_mass(window.start, terms.left.columns(0, 1));
    lhs.pencil.apply_stiffness(window.start, terms.left.columns(1, 1));
    const Matrix constant = ones(1, n_columns);
    lhs.equation.mass.add_product(1, constant, terms.right.rows(0, 1));
    lhs.equation.stiffness.add_product(1, constant, terms.right.rows(1, 1));
    return terms;
  }

  PeakNorms
  peaks_with(const Communicator &space, const Window &window, const ConstView x)
  {
    const auto from = [&](const ConstView origin)
    {
      Matrix sum(x);
      add(1, origin, sum.columns(0, origin.n_columns));
      return norms_of(space, sum);
    };
    PeakNorms peaks = window.peaks;
    peaks.state.include(from(window.start));
    peaks.change.include(from(window.earlier_change));
    return peaks;
  }

  Matrix
  states_at(const Grid &grid,
            const ConstView x,
            const std::size_t n_stages,
            const std::size_t n_steps,
            const Range steps)
  {
    Matrix states(x.n_rows, steps.count);
    const Range mine = grid.mine(n_steps);
    for (std::size_t step = std::max(mine.first, steps.first);
         step < std::min(mine.end(), steps.end()); ++step)
      copy(states_of(x, n_stages).columns(step - mine.first, 1),
           states.columns(step - steps.first, 1));
    grid.time.sum(states);
    return states;
  }

  Matrix
  states_at(const Grid &grid,
            const Solution &x,
            const std::size_t n_stages,
            const std::size_t n_steps,
            const Range steps)
  {
    if (!x.factors)
      return states_at(grid, x.dense.view(), n_stages, n_steps, steps);
    if (const std::size_t first = n_steps - x.last_states.n_columns();
        steps.first >= first && steps.count > 0)
      return Matrix(x.last_states.columns(steps.first - first, steps.count));
    return product(x.factors->left, states_of(x.factors->right.view(), n_stages)
                                      .columns(steps.first, steps.count));
  }

  double
  frobenius_norm(const Grid &grid, const ConstView x)
  {
    constexpr std::size_t columns_per_task = 8;
    std::vector<double> squares(x.n_columns + 1);
    for_pieces(x.n_columns, columns_per_task,
               [&](const std::size_t first, const std::size_t count)
               { squares[first] = squared_norm(x.columns(first, count)); });
    return std::sqrt(
      grid.sum(std::accumulate(squares.begin(), squares.end(), 0.)));
  }

  Norms
  norms_of(const Communicator &space, const ConstView vector)
  {
    return {global_norm(space, vector), space.max(max_norm(vector))};
  }

  double
  relative(const double x, const double scale)
  {
    const double ratio = x == 0 ? 0 : x / scale;
    return std::isnan(ratio) || !std::isfinite(scale) ? infinity : ratio;
  }

  Matrix
  times(const Grid &grid,
        const Solution &x,
        const std::size_t n_stages,
        const ConstView omega)
  {
    if (x.factors)
      return product(*x.factors, omega);
    Matrix result = product(
      x.dense, omega.rows(grid.mine(omega.n_rows / n_stages).first * n_stages,
                          x.dense.n_columns()));
    grid.time.sum(result);
    return result;
  }

  Matrix
  selection(const std::size_t n_columns,
            const std::vector<std::size_t> &columns)
  {
    Matrix result(n_columns, columns.size());
    for (std::size_t j = 0; j < columns.size(); ++j)
      result(columns[j], j) = 1;
    return result;
  }

  std::vector<double>
  row_weights(const Pencil &pencil,
              const Grid &grid,
              const double a,
              const double b)
  {
    std::vector<double> weights = pencil.row_magnitudes(a, b);
    require(grid.all(weights.size() == pencil.local_size()),
            "Pencil::row_magnitudes must return one value for each local row.");
    return reciprocals(std::move(weights));
  }
} // namespace ParaDiag::internal
