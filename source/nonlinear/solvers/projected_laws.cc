#include "nonlinear/solvers/projected_laws.h"

#include "base/linalg/decompositions.h"
#include "base/linalg/transposes.h"
#include "nonlinear/steps/projected_steps.h"
#include "time/window/sketch.h"

#include <numeric>

namespace ParaDiag::internal
{
  namespace
  {
    /// Laws touch few rows if a basis of this size, on their slots, is read
    /// so many times in the time of one solve.
    constexpr double usual_dimension = 100;
    constexpr double sweeps_per_solve = 20;

    /// The columns whose laws are evaluated at once.
    constexpr std::size_t columns_per_sweep = 32;
  } // namespace

  bool
  ProjectedLaws::suit(const NonlinearRun &run)
  {
    const ExtraTerms &extra = run.extra;
    if (!extra.includes_nonlinear() || extra.work.n_callbacks > 0 ||
        extra.storage.exists() || !extra.dofs.varying.empty() ||
        extra.dofs.has_damping() || run.settings.stiffness_damping != 0 ||
        !run.lhs.pencil.properties().definite_mass)
      return false;

    const auto n_slots = static_cast<double>(
      extra.nonlinear.laws->to_slots.row_partition().local_size());
    return run.lhs.grid.all(sweeps_per_solve * usual_dimension *
                              sizeof(double) * n_slots <=
                            run.workspace.costs.solve_bytes);
  }

  ProjectedLaws::ProjectedLaws(const NonlinearRun &run,
                               const Window &window,
                               const AugmentedLoad &load,
                               const WindowSketch &in_time)
    : run(run)
    , window(window)
    , load(load)
    , weights(in_time.term_omegas[0])
  {
  }

  double
  ProjectedLaws::time(const std::size_t column) const
  {
    return run.extra.forcing.time(terms.stage_time(column));
  }

  Matrix
  ProjectedLaws::states(const std::vector<std::size_t> &columns,
                        const ConstView y) const
  {
    Matrix u(repeated(origin, columns.size()));
    multiply(trial, y, u, 1, 1);
    for (std::size_t j = 0;
         j < columns.size() && run.extra.forcing.has_boundary; ++j)
      lift.add_to(1, terms.boundary_change(columns[j]), u.columns(j, 1));
    return u;
  }

  Matrix
  ProjectedLaws::integrals(const std::vector<std::size_t> &columns,
                           const ConstView y) const
  {
    std::vector<double> times;
    times.reserve(columns.size());
    for (const std::size_t column : columns)
      times.push_back(time(column));
    run.lhs.solvers.counts->n_evaluations += columns.size();
    return laws.integrals(times, states(columns, y));
  }

  void
  ProjectedLaws::evaluate(const std::size_t column,
                          const ConstView y,
                          const View n)
  {
    copy(inner_product(grid.space, test, integrals({column}, y)), n);
    // Two products that wait for memory, and the small ones of the iteration.
    run.lhs.solvers.counts->basis_work += run.workspace.costs.dense(
      8. * static_cast<double>(y.n_rows * (trial.n_rows() + y.n_rows)));
  }

  std::shared_ptr<Jacobian>
  ProjectedLaws::linearize(const std::size_t column, const ConstView y)
  {
    const Matrix image =
      laws.slot_jacobian(time(column), states({column}, y)).product(trial);
    const auto m = static_cast<double>(y.n_rows);
    run.lhs.solvers.counts->basis_work += run.workspace.costs.dense(
      m * m * (6 * m + 2 * static_cast<double>(trial.n_rows())));
    return std::make_shared<SmallJacobian>(
      stiffness, inner_product(grid.space, test, image));
  }

  bool
  ProjectedLaws::improve(Solution &x, const double accuracy)
  {
    const Phase phase(run.lhs.clock, &Report::Times::stepping);
    auto &[basis, coordinates] = *x.factors;
    const std::size_t m = basis.n_columns();
    if (m == 0)
      return true;

    // In the modes of a symmetric A, its products are cheap.
    const ReducedSpace &space = *run.workspace.space;
    stiffness = space.matrices[1].projection.clone();
    Matrix modes = identity(m);
    if (space.is_symmetric())
    {
      Eigensystem<double> parts =
        symmetric_eigensystem(std::exchange(stiffness, identity(m)));
      scale_rows(parts.values, stiffness);
      modes = std::move(parts.vectors);
    }
    trial = product(laws.from_free.product(basis), modes);
    test = product(tests_to_slots.product(basis), modes);
    if (max_norm(difference(test, trial)) == 0)
      test = trial.alias(m);

    Matrix y = inner_product(modes, load.projected(basis));
    bool is_solved = false;
    grid.together(
      [&]
      {
        is_solved = take_projected_steps(*this, stiffness, run.lhs.equation,
                                         terms.weights, window,
                                         run.settings.n_steps, accuracy, y);
      });
    coordinates = product(modes, y);
    grid.time.broadcast(coordinates, 0);
    return grid.all(is_solved);
  }

  bool
  ProjectedLaws::sample(const Solution *const x,
                        const Linearization & /*linearization*/,
                        const double accuracy)
  {
    const Phase phase(run.lhs.clock, &Report::Times::forcing);
    const std::size_t n_slots = origin.n_rows();
    trial = x != nullptr ? laws.from_free.product(x->factors->left) :
                           Matrix(n_slots, 0);
    const Matrix none(0, terms.n_columns);
    const ConstView y = x != nullptr ? x->factors->right : none;

    const RowSketch sketch(grid.space, std::vector(n_slots, 1.));
    Matrix time_factors(sketch.n_rows, terms.n_columns);
    sums = Matrix(n_slots, weights.n_columns);
    const Range mine = grid.mine(terms.n_columns);
    for (std::size_t first = mine.first; first < mine.end();
         first += columns_per_sweep)
    {
      Monitor::poll();
      std::vector<std::size_t> columns(
        std::min(columns_per_sweep, mine.end() - first));
      std::iota(columns.begin(), columns.end(), first);
      const Matrix values =
        integrals(columns, y.columns(first, columns.size()));
      sketch.add_share(values, time_factors.columns(first, columns.size()));
      multiply(values, weights.rows(first, columns.size()), sums, 1, 1);
    }
    grid.time.sum(sums);
    grid.space.sum(time_factors);
    grid.time.sum(time_factors);
    const double size = max_norm(time_factors);
    if (!std::isfinite(size))
      return false;

    Skeleton chosen =
      skeleton(time_factors, std::max(accuracy, 64 * epsilon) * size);
    factors = {integrals(chosen.columns, product(y, selection(terms.n_columns,
                                                              chosen.columns))),
               std::move(chosen.weights)};
    return true;
  }

  LowRank
  ProjectedLaws::next_load()
  {
    return terms.weights.applied_to(-1, laws.from_slots.product(factors.left),
                                    factors.right);
  }

  Matrix
  ProjectedLaws::estimated_sketch() const
  {
    return laws.from_slots.product(sums.columns(0, WindowSketch::n_random));
  }

  Matrix
  ProjectedLaws::true_sketch(const Solution & /*x*/, double /*loss*/)
  {
    return laws.from_slots.product(sums);
  }
} // namespace ParaDiag::internal
