#include "linear/paper/circulant.h"

#include "base/linalg/dense.h"
#include "base/linalg/transposes.h"
#include "base/parallel/threads.h"
#include "time/window/stage_solver.h"

#include <cmath>

namespace ParaDiag::internal
{
  Circulant::Circulant(const WindowOperator &lhs,
                       const std::size_t period,
                       const double alpha,
                       const Sharing sharing,
                       const unsigned int power)
    : lhs(lhs)
    , retention(sharing == Sharing::calls ? Retention::keep :
                                            Retention::discard)
    , clusters(lhs.solvers,
               lhs.grid,
               sharing == Sharing::clusters && lhs.equation.n_stages() == 1)
    , period(period)
    , negative(alpha < 0)
    , length(negative ? 2 * period : period)
    , log_radius(power * std::log(std::abs(alpha)) /
                 static_cast<double>(period))
    , transform(length)
  {
  }

  Matrix
  Circulant::solve(const ConstView f, const std::size_t n_steps) const
  {
    const Phase phase(lhs.clock, &Report::Times::transforms);
    const Grid &grid = lhs.grid;
    const std::size_t s = lhs.equation.n_stages();
    Matrix storage;
    const ConstView rows = by_rows(grid, f, n_steps, s, storage);
    Matrix x(rows.n_rows, rows.n_columns, Pages::on_demand);

    // A period of many windows is taken in batches, to bound the memory.
    const std::size_t n_frequencies =
      negative ? (period + 1) / 2 : period / 2 + 1;
    const std::size_t batch =
      std::max<std::size_t>({2 * n_steps + 1, grid.time.size(), 8});
    for (std::size_t first = 0; first < n_frequencies; first += batch)
    {
      Bins ascending(std::min(batch, n_frequencies - first));
      for (std::size_t j = 0; j < ascending.size(); ++j)
        ascending[j] = negative ? 2 * (first + j) + 1 : first + j;
      Bins bins = clusters.deal_out(shifts(ascending));
      for (std::size_t &bin : bins)
        bin = ascending[bin];

      ComplexMatrix spectrum = forward(rows, bins);
      if (first + batch >= n_frequencies)
        storage = {};
      spectrum = to_steps(grid, std::move(spectrum), f.n_rows, s);
      const Range mine = grid.mine(bins.size());
      solve_frequencies(
        spectrum, Bins(bins.data() + mine.first, bins.data() + mine.end()));
      add_backward(to_rows(grid, std::move(spectrum), bins.size(), s), bins, x);
    }
    return to_steps(grid, std::move(x), f.n_rows, s);
  }

  std::vector<double>
  Circulant::scaling(const double factor,
                     const double sign,
                     const std::size_t n_steps) const
  {
    std::vector<double> weights(n_steps);
    for (std::size_t k = 0; k < n_steps; ++k)
      weights[k] =
        factor * std::exp(sign * log_radius * static_cast<double>(k));
    return weights;
  }

  ComplexMatrix
  Circulant::forward(const ConstView f, const Bins &bins) const
  {
    const std::size_t s = lhs.equation.n_stages();
    const std::vector<double> weights = scaling(1, 1, f.n_columns / s);
    ComplexMatrix spectrum(f.n_rows, bins.size() * s, Pages::on_demand);
    transform.for_tiles(
      f.n_rows,
      [&](RowTransform::Tile &tile, const std::size_t first,
          const std::size_t count)
      {
        const Block<Complex> all = tile.spectra();
        for (std::size_t stage = 0; stage < s; ++stage)
        {
          tile.forward(every(f, s, stage).rows(first, count), weights.data());
          for (std::size_t j = 0; j < bins.size(); ++j)
            for (std::size_t row = 0; row < count; ++row)
              spectrum(first + row, j * s + stage) = all(bins[j], row);
        }
      });
    return spectrum;
  }

  Complex
  Circulant::point(const std::size_t bin) const
  {
    const double radius = std::exp(log_radius);
    return 2 * bin == length ?
             -radius :
             std::polar(radius, -2 * pi * static_cast<double>(bin) /
                                  static_cast<double>(length));
  }

  std::vector<Complex>
  Circulant::shifts(const Bins &bins) const
  {
    std::vector<Complex> result(bins.size());
    for (std::size_t j = 0; j < bins.size() && clusters.may_pay(); ++j)
      result[j] = lhs.equation.mass.at(point(bins[j]))(0, 0) /
                  lhs.equation.stiffness.at(point(bins[j]))(0, 0);
    return result;
  }

  void
  Circulant::solve_frequencies(ComplexMatrix &spectrum, const Bins &bins) const
  {
    const Phase phase(lhs.clock, &Report::Times::frequencies);
    const WindowEquation &equation = lhs.equation;
    const std::size_t s = equation.n_stages();
    const std::size_t n_threads =
      lhs.solvers.thread_safe ? available_threads() : 1;
    const std::vector<Complex> mu = shifts(bins);
    std::vector<Range> tasks =
      clusters.divide(mu, (bins.size() + n_threads - 1) / n_threads);
    std::stable_sort(tasks.begin(), tasks.end(),
                     [](const Range a, const Range b)
                     { return a.count > b.count; });

    const auto solve_cluster = [&](const std::size_t task)
    {
      const auto [first, count] = tasks[task];
      const std::size_t n_done =
        count > 1 ? clusters.solve(&mu[first], spectrum.columns(first, count)) :
                    0;
      for (std::size_t j = first; j < first + count; ++j)
      {
        const Complex z = point(bins[j]);
        if (j < first + n_done)
          scale_by(1. / equation.stiffness.at(z)(0, 0), spectrum.columns(j, 1));
        else
          StageSolver(lhs.solvers, equation.mass.at(z),
                      equation.stiffness.at(z), retention)
            .solve(spectrum.columns(j * s, s));
      }
    };
    parallel_for(tasks.size(), solve_cluster, lhs.solvers.thread_safe);
    lhs.grid.time.handshake();
  }

  void
  Circulant::add_backward(const ComplexMatrix &spectrum,
                          const Bins &bins,
                          const View x) const
  {
    const std::size_t s = lhs.equation.n_stages();
    const std::vector<double> weights =
      scaling(1 / static_cast<double>(period), -1, x.n_columns / s);
    transform.for_tiles(
      x.n_rows,
      [&](RowTransform::Tile &tile, const std::size_t first,
          const std::size_t count)
      {
        const Block<Complex> all = tile.spectra();
        for (std::size_t stage = 0; stage < s; ++stage)
        {
          std::fill_n(all.data, count * all.stride, Complex());
          for (std::size_t j = 0; j < bins.size(); ++j)
            for (std::size_t row = 0; row < count; ++row)
              all(bins[j], row) = spectrum(first + row, j * s + stage);
          tile.add_backward(every(x, s, stage).rows(first, count), 0,
                            weights.data());
        }
      });
  }
} // namespace ParaDiag::internal
