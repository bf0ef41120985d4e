#include "methods/circulant.h"

#include "linalg/transposes.h"
#include "parallel/threads.h"
#include "window/stage_solver.h"

#include <cmath>

namespace ParaDiag::internal
{
  Circulant::Circulant(const WindowOperator &lhs,
                       const std::size_t period,
                       const double alpha,
                       const Retention retention,
                       const unsigned int power)
    : lhs(lhs)
    , retention(retention)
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
      const Range frequencies{first, std::min(batch, n_frequencies - first)};
      ComplexMatrix spectrum = forward(rows, frequencies);
      if (frequencies.end() == n_frequencies)
        storage = {};
      spectrum = to_steps(grid, std::move(spectrum), f.n_rows, s);
      solve_frequencies(spectrum, frequencies);
      add_backward(to_rows(grid, std::move(spectrum), frequencies.count, s),
                   frequencies, x);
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
  Circulant::forward(const ConstView f, const Range frequencies) const
  {
    const std::size_t s = lhs.equation.n_stages();
    const std::vector<double> weights = scaling(1, 1, f.n_columns / s);
    ComplexMatrix spectrum(f.n_rows, frequencies.count * s, Pages::on_demand);
    transform.for_tiles(f.n_rows,
                        [&](RowTransform::Tile &tile, const std::size_t first,
                            const std::size_t count)
                        {
                          const Block<Complex> bins = tile.spectra();
                          for (std::size_t stage = 0; stage < s; ++stage)
                          {
                            tile.forward(every(f, s, stage).rows(first, count),
                                         weights.data());
                            for (std::size_t j = 0; j < frequencies.count; ++j)
                              for (std::size_t row = 0; row < count; ++row)
                                spectrum(first + row, j * s + stage) =
                                  bins(bin(frequencies.first + j), row);
                          }
                        });
    return spectrum;
  }

  void
  Circulant::solve_frequencies(ComplexMatrix &spectrum,
                               const Range frequencies) const
  {
    const Phase phase(lhs.clock, &Report::Times::frequencies);
    const WindowEquation &equation = lhs.equation;
    SolverCache &solvers = lhs.solvers;
    const std::size_t s = equation.n_stages();
    const Range mine = lhs.grid.mine(frequencies.count);
    parallel_for(
      mine.count,
      [&](const std::size_t j)
      {
        const std::size_t index = bin(frequencies.first + mine.first + j);
        const double radius = std::exp(log_radius);
        const Complex z =
          2 * index == length ?
            -radius :
            std::polar(radius, -2 * pi * static_cast<double>(index) /
                                 static_cast<double>(length));
        StageSolver(solvers, equation.mass.at(z), equation.stiffness.at(z),
                    retention)
          .solve(spectrum.columns(j * s, s));
      },
      solvers.thread_safe);
    lhs.grid.time.handshake();
  }

  void
  Circulant::add_backward(const ComplexMatrix &spectrum,
                          const Range frequencies,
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
        const Block<Complex> bins = tile.spectra();
        for (std::size_t stage = 0; stage < s; ++stage)
        {
          std::fill_n(bins.data, count * bins.stride, Complex());
          for (std::size_t j = 0; j < frequencies.count; ++j)
            for (std::size_t row = 0; row < count; ++row)
              bins(bin(frequencies.first + j), row) =
                spectrum(first + row, j * s + stage);
          tile.add_backward(every(x, s, stage).rows(first, count), 0,
                            weights.data());
        }
      });
  }
} // namespace ParaDiag::internal
