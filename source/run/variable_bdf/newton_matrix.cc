#include "run/variable_bdf/newton_matrix.h"

#include <cmath>

namespace ParaDiag::internal
{
  namespace
  {
    /// Factors count as exact for a ratio within this distance from their own.
    constexpr double same_ratio = 0.01;

    constexpr double most_entries = 24;
    constexpr double entry_memory_share = 0.4;

    /// The relative residual of an iterative solve.
    constexpr double update_accuracy = 1e-5;

    std::size_t
    n_entries_that_fit(const AdaptiveRun &run)
    {
      // Each has matrices of its own, which are no larger than its factors.
      return static_cast<std::size_t>(
        std::min(1 + entry_memory_share * run.spare_bytes /
                       (2 * run.factorization_bytes),
                 most_entries));
    }
  } // namespace

  NewtonMatrix::NewtonMatrix(const AdaptiveRun &run, const double largest_sigma)
    : run(run)
    , largest_sigma(largest_sigma)
    , capacity(n_entries_that_fit(run))
  {
    const Pencil::Properties pencil = run.dofs.pencil().properties();
    may_oscillate = run.order == 2 || !pencil.symmetric ||
                    !pencil.definite_mass || run.extra.lacks_jacobian();
  }

  double
  NewtonMatrix::sigma_below(const double limit) const
  {
    return std::ldexp(
      largest_sigma,
      std::min(std::ilogb(limit / largest_sigma * (1 + same_ratio / 4)), 0));
  }

  double
  NewtonMatrix::mass_weight(const double sigma) const
  {
    return 1 + sigma * run.settings.mass_damping;
  }

  double
  NewtonMatrix::ratio(const double sigma) const
  {
    return sigma *
           (run.order == 1 ? 1 : sigma + run.settings.stiffness_damping) /
           mass_weight(sigma);
  }

  bool
  NewtonMatrix::select(const double sigma, const double t, const ConstView u)
  {
    const auto nearest = std::find_if(
      entries.begin(), entries.end(),
      [own = sigma_below(std::sqrt(2.) * sigma)](const Entry &entry)
      { return entry.sigma == own; });
    if (nearest == entries.end() ||
        nearest->waste > run.kept.workspace.costs.jacobian(run.extra.work))
      return renew(sigma, t, u);
    wanted_sigma = sigma;
    is_new = false;
    has_changed = nearest != entries.begin();
    entries.splice(entries.begin(), entries, nearest);
    return true;
  }

  bool
  NewtonMatrix::renew(const double wanted, const double t, const ConstView u)
  {
    const Phase phase(run.clock, &Report::Times::factorization);
    wanted_sigma = wanted;
    is_new = has_changed = true;
    const double sigma = sigma_below(std::sqrt(2.) * wanted);
    const double weight = mass_weight(sigma);
    entries.remove_if([sigma](const Entry &entry)
                      { return entry.sigma == sigma; });
    if (entries.size() == capacity)
      entries.pop_back();

    std::shared_ptr<const MatrixFamily> family = run.dofs.family;
    const StageTime at = stage_time_at(run.settings, t);
    Matrix coefficients;
    run.alone.together([&] { coefficients = run.extra.coefficients(at); });
    // A skew part that short steps could leave out may still make long ones
    // oscillate.
    TermDerivatives derivatives =
      run.has_terms ? run.extra.derivatives(at, u, coefficients,
                                            ratio(largest_sigma), run.alone) :
                      TermDerivatives();
    if (derivatives)
    {
      // Rayleigh's damping raises the weight of A, and not that of J.
      const double share = std::pow(sigma, run.order) / (weight * ratio(sigma));
      family = last_family = run.dofs.linearized(
        derivatives.capacity, derivatives.force, share, *last_family);
    }

    Entry &entry = entries.emplace_front();
    entry.sigma = sigma;
    entry.row_weights = reciprocals(
      run.dofs.pencil().row_magnitudes(weight, weight * ratio(sigma)));
    if (run.dofs.is_all_constrained())
      return true;
    if (family)
      entry.pencil.emplace(family,
                           run.dofs.has_damping() ?
                             MatrixWeights<double>{1, 0, sigma / weight} :
                             MatrixWeights<double>{1});
    const Pencil &pencil = family ? *entry.pencil : run.dofs.pencil();
    may_oscillate = may_oscillate || !pencil.properties().symmetric;
    if (run.extra.storage.exists())
    {
      entry.capacity = std::move(derivatives.capacity);
      if (!entry.capacity)
        entry.capacity = run.dofs.reference_capacity;
      entry.compliances = reciprocals(pencil.row_magnitudes(1, ratio(sigma)));
    }
    entry.cache.emplace(pencil, run.grid.space,
                        run.kept.workspace.solvers.counts);
    singularity = run.alone.caught<InvalidInput>(
      [&] {
        entry.solver = entry.cache->get(1, ratio(sigma), Retention::discard);
      });
    if (singularity)
      entries.pop_front();
    return !singularity;
  }

  bool
  NewtonMatrix::is_stale() const
  {
    return !is_new && has_derivative;
  }

  // With P for the matrix at hand and r for the wanted ratio over its own, P^-1
  // (1 / r + (1 - 1 / r) M P^-1) is exact for slow and for stiff modes, and off
  // by at most an eighth for those between.
  void
  NewtonMatrix::solve(const View x)
  {
    if (run.dofs.is_all_constrained())
      return;
    const Entry &entry = entries.front();
    entry.solver.solve(x, update_accuracy);
    const double r = ratio(wanted_sigma) / ratio(entry.sigma);
    const double weight = mass_weight(wanted_sigma);
    if (std::abs(r - 1) <= same_ratio)
    {
      if (weight != 1)
        assign(1 / weight, x, x);
      return;
    }
    Matrix second(x.n_rows, x.n_columns, Pages::recycled);
    entry.cache->pencil.apply_mass(x, second);
    entry.solver.solve(second, update_accuracy);
    assign(1 / (r * weight), x, x);
    add((1 - 1 / r) / weight, second, x);
  }

  void
  NewtonMatrix::add_storage(const ConstView x, const View stored) const
  {
    if (const std::optional<SparseMatrix> &derivative =
          entries.front().capacity)
      derivative->add_to(1, x, stored);
  }

  Matrix
  NewtonMatrix::storage_rounding(Matrix values) const
  {
    scale_rows(entries.front().compliances, values);
    return scaled(epsilon, run.dofs.prolongation.product(values));
  }

  void
  NewtonMatrix::count_wasted_iterations(const unsigned int n)
  {
    if (is_stale())
      entries.front().waste +=
        n * run.kept.workspace.costs.newton_iteration(run.extra.work);
  }

  double
  NewtonMatrix::defect(const ConstView residual) const
  {
    Matrix weighted(residual);
    scale_rows(entries.front().row_weights, weighted);
    return run.grid.space.max(max_norm(weighted));
  }
} // namespace ParaDiag::internal
