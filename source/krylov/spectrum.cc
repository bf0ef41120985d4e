#include "krylov/spectrum.h"

#include "linalg/decompositions.h"
#include "linalg/dense.h"

#include <cmath>

namespace ParaDiag::internal
{
  namespace
  {
    Matrix
    random_vector(const Pencil &pencil, const Grid &grid)
    {
      const std::size_t n = pencil.local_size();
      return random_matrix(n, 1, 2, grid.space.offsets(n)[grid.space.rank()]);
    }

    double
    norm(const Grid &grid, const ConstView x)
    {
      return std::sqrt(grid.space.sum(squared_norm(x)));
    }

    void
    grow(KrylovSpace &krylov, const std::size_t dimension)
    {
      while (krylov.dimension() < dimension && krylov.n_pending() > 0)
        krylov.activate(identity(krylov.n_pending()));
    }

    /**
     * Fills in the samples, and tells whether they can be trusted. Modes decay
     * where T's eigenvalue lies in the disc on [0, 1]. A Ritz value outside it
     * proves growth only if it is close to an eigenvalue, and is otherwise
     * moved to the rim.
     */
    bool
    read_samples(const KrylovSpace &krylov, Spectrum &spectrum)
    {
      const ConstView h = krylov.active(krylov.h());
      spectrum.samples.clear();
      if (krylov.is_symmetric())
      {
        for (const double value : symmetric_eigensystem(h).values)
          spectrum.samples.emplace_back(value);
        return true;
      }

      bool settled = true;
      const Eigensystem<Complex> ritz = eigensystem(h);
      const ComplexMatrix residuals = complex_product(
        'N', to_complex(krylov.pending(krylov.h())), 'N', ritz.vectors);
      for (std::size_t j = 0; j < ritz.values.size(); ++j)
      {
        Complex value = ritz.values[j];
        const double outside = std::abs(value - 0.5) - 0.5;
        if (outside > 0 && std::sqrt(squared_norm(
                             split(residuals.columns(j, 1)))) > outside / 10)
        {
          value = 0.5 + std::polar(0.5, std::arg(value - 0.5));
          settled = settled && outside < 1e-8;
        }
        if (std::abs(value.imag()) <= 1e-10)
          spectrum.samples.emplace_back(value.real());
        else if (value.imag() > 0)
          spectrum.samples.push_back(value);
      }
      return settled;
    }

    void
    measure_noise(const ShiftInvert &op,
                  const ConstView smooth,
                  Spectrum &spectrum)
    {
      Matrix load(smooth.n_rows, 1);
      op.pencil.apply_mass(smooth, load);
      Matrix solution = load.clone();
      op.solve(solution);
      Matrix residual = op.multiply(solution);
      add(-1, load, residual);
      const double tiny = std::numeric_limits<double>::min();
      spectrum.residual_noise =
        epsilon + norm(op.grid, residual) / (norm(op.grid, load) + tiny);
      op.solve(residual);
      spectrum.error_noise =
        epsilon + norm(op.grid, residual) / (norm(op.grid, solution) + tiny);
    }
  } // namespace

  Spectrum
  probe(const ShiftInvert &op)
  {
    Spectrum spectrum;
    spectrum.sigma = op.sigma;

    // With a mean, the start favours the slow modes, which decide about growth.
    Matrix start = random_vector(op.pencil, op.grid);
    for (std::size_t i = 0; i < start.n_rows(); ++i)
      start(i, 0) += 0.25;
    KrylovSpace krylov(op, std::move(start), probe_capacity);
    grow(krylov, 16);
    if (!read_samples(krylov, spectrum))
    {
      grow(krylov, probe_capacity - 2);
      read_samples(krylov, spectrum);
    }

    // Algebraic rows have infinite eigenvalues, of either sign after rounding.
    constexpr double smallest_sample = 1e-12;
    spectrum.lowest = spectrum.highest = 1 / (smallest_sample * op.sigma);
    std::vector<double> rates;
    for (const Complex theta : spectrum.samples)
      if (std::abs(theta) > smallest_sample)
      {
        const Complex lambda = op.eigenvalue(theta);
        rates.push_back(lambda.real());
        if (std::abs(lambda.imag()) > lambda.real())
          spectrum.frequency =
            std::max(spectrum.frequency, std::abs(lambda.imag()));
      }
    if (!rates.empty())
    {
      spectrum.lowest = *std::min_element(rates.begin(), rates.end());
      spectrum.highest = *std::max_element(rates.begin(), rates.end());
    }

    // H^4 e_1 stands for T^4 times the start.
    Matrix smooth(identity(krylov.dimension()).columns(0, 1));
    for (int power = 0; power < 4; ++power)
      smooth = product(krylov.active(krylov.h()), smooth);
    measure_noise(
      op, product(krylov.vectors().columns(0, krylov.dimension()), smooth),
      spectrum);
    return spectrum;
  }

  double
  estimate_largest_eigenvalue(SolverCache &cache,
                              const Grid &grid,
                              const Spectrum &spectrum)
  {
    // A rough vector gives the order of magnitude, and so a shift that resolves
    // the top.
    Matrix x = random_vector(cache.pencil, grid);
    Matrix image(x.n_rows(), 1);
    cache.pencil.apply_stiffness(x, image);
    const double stiffness_norm = norm(grid, image);
    cache.pencil.apply_mass(x, image);
    const double ceiling = 1e12 / spectrum.sigma;
    const double rough = std::min(ceiling, stiffness_norm / norm(grid, image));
    if (!(rough * spectrum.sigma > 1))
      return spectrum.highest;

    const ShiftInvert op(cache, grid, 0.1 / rough);
    KrylovSpace krylov(op, std::move(x), probe_capacity);
    grow(krylov, 10);
    double largest = spectrum.highest;
    for (const Complex value : krylov.ritz_values())
      largest = std::max(largest, std::min(ceiling, std::abs(value)));
    return largest;
  }
} // namespace ParaDiag::internal
