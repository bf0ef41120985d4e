#include "linear/krylov/spectrum.h"

#include "base/linalg/decompositions.h"
#include "base/linalg/dense.h"
#include "linear/krylov/arnoldi.h"

#include <cmath>

namespace ParaDiag::internal
{
  namespace
  {
    /**
     * Fills in the samples, and tells whether they can be trusted. Modes decay
     * where T's eigenvalue lies in the disc on [0, 1]. A Ritz value outside it
     * proves growth only if it is close to an eigenvalue, and is otherwise
     * moved to the rim.
     */
    bool
    read_samples(const Arnoldi &krylov, Spectrum &spectrum)
    {
      const ConstView h = krylov.projection();
      spectrum.samples.clear();
      if (krylov.op.is_self_adjoint())
      {
        for (const double value : symmetric_eigensystem(h).values)
          spectrum.samples.emplace_back(value);
        return true;
      }

      bool settled = true;
      const Eigensystem<Complex> ritz = eigensystem(h);
      const ComplexMatrix residuals = krylov.ritz_residuals(ritz.vectors);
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
      if (op.pencil.properties().iterative)
      {
        // An iteration ends at the rounding of the product with K.
        assign(3, smooth, solution);
        assign(1. / 3, op.multiply(solution), load);
        copy(smooth, solution);
      }
      else
        op.solve(solution);
      Matrix residual = difference(op.multiply(solution), load);
      const double tiny = std::numeric_limits<double>::min();
      spectrum.residual_noise =
        epsilon + global_norm(op.grid.space, residual) /
                    (global_norm(op.grid.space, load) + tiny);
      op.solve(residual, rough);
      op.units.measure(residual);
      op.units.measure(solution);
      spectrum.error_noise =
        epsilon + global_norm(op.grid.space, residual) /
                    (global_norm(op.grid.space, solution) + tiny);
    }

    /// The symmetric @p gram to the power @p exponent.
    Matrix
    power_of(const ConstView gram, const double exponent)
    {
      Eigensystem<double> parts = symmetric_eigensystem(gram);
      const double floor = 64 * epsilon * parts.values.front();
      for (double &value : parts.values)
        value = std::pow(std::max(value, floor), exponent);
      Matrix right = transposed(parts.vectors);
      scale_rows(parts.values, right);
      return product(parts.vectors, right);
    }

    /// The Gram matrix of the basis, in the Units.
    Matrix
    weighted_gram(const Arnoldi &krylov)
    {
      Matrix basis(krylov.space.basis());
      krylov.op.units.measure(basis);
      return inner_product(krylov.op.grid.space, basis, basis);
    }

    /// Whether some power of T is much larger than its eigenvalues explain.
    bool
    shows_transients(const Arnoldi &krylov,
                     const Spectrum &spectrum,
                     const std::size_t n_steps)
    {
      constexpr double notable_transient = 4;
      double radius = 1;
      for (const Complex theta : spectrum.samples)
        radius = std::max(radius, std::abs(theta));
      const Matrix gram = weighted_gram(krylov);
      Matrix power = product(product(power_of(gram, 0.5), krylov.projection()),
                             power_of(gram, -0.5));
      assign(1 / radius, power, power);
      for (std::size_t exponent = 1; exponent <= n_steps;
           exponent *= 2, power = product(power, power))
        if (svd(power).values.front() > notable_transient)
          return true;
      return false;
    }

    void
    project(const Arnoldi &krylov, Spectrum &spectrum)
    {
      const std::size_t m = krylov.space.dimension();
      const ConstView basis = krylov.space.basis();
      const Matrix gram = inner_product(krylov.op.grid.space, basis, basis);
      // The basis is orthonormal for M, which this far is as good as the
      // identity.
      constexpr double harmless_condition = 100;
      const std::vector<double> lengths = symmetric_eigensystem(gram).values;
      spectrum.is_normal =
        krylov.op.is_self_adjoint() && spectrum.units.is_uniform() &&
        lengths.front() <= harmless_condition * lengths.back();
      if (spectrum.is_normal)
        return;

      constexpr std::size_t n_defects = 3;
      const Matrix weighted =
        spectrum.units.is_uniform() ? gram.clone() : weighted_gram(krylov);
      for (const std::size_t size : {m, 2 * m / 3})
      {
        const auto corner = [&](const ConstView x)
        { return Matrix(x.rows(0, size).columns(0, size)); };
        Matrix defects(size, n_defects);
        // Most responses are made of several directions, and exceed that of
        // one.
        constexpr double strength = 0.75;
        multiply(power_of(corner(weighted), -0.5),
                 random_matrix(size, n_defects, 7), defects,
                 strength / std::sqrt(1. * n_defects));
        spectrum.projections.push_back(
          {corner(krylov.h()), std::move(defects), corner(gram)});
        if (krylov.space.n_pending() == 0)
          break;
      }
      spectrum.defects = product(basis, spectrum.projections.front().defects);
    }

    Spectrum
    run_arnoldi(const ShiftInvert &op, const std::size_t n_steps)
    {
      Spectrum spectrum;
      spectrum.sigma = op.sigma;
      spectrum.n_steps = n_steps;
      spectrum.units = op.units;

      // With a mean, the start favours the slow modes, which decide about
      // growth.
      Matrix start =
        random_vectors(op.grid.space, op.pencil.local_size(), 1, 2);
      add(0.25, ones(start.n_rows(), 1), start);
      op.units.restore(start);
      std::optional<ReducedSpace> space;
      Arnoldi krylov(space, op, std::move(start), probe_capacity);

      // The gap of a mode that grows during the run falls with the square root
      // of the steps, and Arnoldi needs the square root of that.
      const double needed =
        std::clamp(1.4 * std::pow(static_cast<double>(n_steps), 0.25), 16.,
                   probe_capacity - 2.);
      krylov.grow_to(static_cast<std::size_t>(needed));
      if (!read_samples(krylov, spectrum) ||
          (!krylov.op.is_self_adjoint() &&
           shows_transients(krylov, spectrum, n_steps)))
      {
        krylov.grow_to(probe_capacity - 2);
        read_samples(krylov, spectrum);
      }
      project(krylov, spectrum);

      // Algebraic rows have infinite eigenvalues, of either sign after
      // rounding.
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
      Matrix smooth(identity(krylov.space.dimension()).columns(0, 1));
      for (int power = 0; power < 4; ++power)
        smooth = product(krylov.projection(), smooth);
      measure_noise(op, product(krylov.space.basis(), smooth), spectrum);
      return spectrum;
    }
  } // namespace

  Spectrum
  probe(const ShiftInvert &exact,
        const WindowEquation &equation,
        const std::size_t n_steps)
  {
    // An error in T must not look like growth during the run. Without symmetry
    // the eigenvalues may be far more sensitive.
    ShiftInvert op = exact;
    const double slowest =
      equation.rates(1 - 1 / (static_cast<double>(n_steps) + 1)).front();
    op.apply_accuracy = std::fmin(rough, 0.4 * op.sigma * slowest) *
                        (op.is_self_adjoint() ? 1 : 1e-3);

    const auto find_units = [&]
    {
      return units_of_operator(
        op.grid, op.pencil.local_size(),
        [&](const ConstView x) { return op.apply(x); }, op.units);
    };
    if (!op.is_self_adjoint())
      op.units = find_units();
    Spectrum spectrum = run_arnoldi(op, n_steps);
    if (spectrum.is_normal || !op.is_self_adjoint())
      return spectrum;
    op.units = find_units();
    return op.units.is_uniform() ? std::move(spectrum) :
                                   run_arnoldi(op, n_steps);
  }

  double
  estimate_largest_eigenvalue(SolverCache &cache,
                              const Grid &grid,
                              const Spectrum &spectrum)
  {
    // A rough vector gives the order of magnitude, and so a shift that resolves
    // the top.
    Matrix x = random_vectors(grid.space, cache.pencil.local_size(), 1, 2);
    spectrum.units.restore(x);
    Matrix image(x.n_rows(), 1);
    cache.pencil.apply_stiffness(x, image);
    const double stiffness_norm = global_norm(grid.space, image);
    cache.pencil.apply_mass(x, image);
    const double ceiling = 1e12 / spectrum.sigma;
    const double guess =
      std::min(ceiling, stiffness_norm / global_norm(grid.space, image));
    if (!(guess * spectrum.sigma > 1))
      return spectrum.highest;

    ShiftInvert op(cache, grid, 0.1 / guess);
    op.units = spectrum.units;
    std::optional<ReducedSpace> space;
    Arnoldi krylov(space, op, std::move(x), probe_capacity);
    krylov.grow_to(10);
    double largest = spectrum.highest;
    for (const Complex value : krylov.ritz_values())
      largest = std::max(largest, std::min(ceiling, std::abs(value)));
    return largest;
  }
} // namespace ParaDiag::internal
