#include "space/pencils/matrix_family.h"

#include "base/linalg/dense.h"
#include "base/parallel/threads.h"
#include "space/pencils/iterative_solver.h"

namespace ParaDiag::internal
{
  namespace
  {
    /// Whether a symmetric @p matrix passes the tests of definiteness that need
    /// no factorisation. Its diagonal and its minors of order two are positive,
    /// and it has no part whose rows sum to zero, as capacitors have that join
    /// nodes to each other only. Collective.
    bool
    looks_definite(const SparseMatrix &matrix)
    {
      constexpr double rounding = 64 * epsilon;
      const Partition &rows = matrix.row_partition();
      Matrix diagonal(rows.local_size(), 1);
      for (std::size_t i = 0; i < rows.local_size(); ++i)
        diagonal(i, 0) = matrix.entry(i, rows.first() + static_cast<Index>(i));
      const std::vector<double> diagonals = matrix.at_columns(diagonal);
      const std::vector<double> sums =
        matrix.at_columns(matrix.product(ones(rows.local_size(), 1)));
      bool holds = true;
      for (std::size_t i = 0; i < rows.local_size() && holds; ++i)
      {
        bool has_sum = false;
        for (std::size_t k = matrix.start(i); k < matrix.start(i + 1); ++k)
        {
          const double entry = matrix.values()[k];
          has_sum = has_sum || std::abs(sums[k]) > rounding * diagonals[k];
          holds =
            holds &&
            (matrix.column(k) == rows.first() + static_cast<Index>(i) ||
             entry / diagonal(i, 0) * entry < (1 - rounding) * diagonals[k]);
        }
        holds = holds && has_sum && diagonal(i, 0) > 0;
      }
      return rows.communicator().all(holds);
    }
  } // namespace

  MatrixFamily::MatrixFamily(std::vector<SparseMatrix> members,
                             const SolverSettings &settings,
                             Matrix modes,
                             std::optional<SparseMatrix> selection,
                             const Analyzed &earlier,
                             const Solves solves)
    : matrices(std::move(members))
    , analysis(
        [&]
        {
          Pattern pattern = inspect();
          pattern.solves = solves;
          if (earlier && modes.n_columns() == 0 && !selection &&
              pattern.rows.communicator().size() == 1 &&
              pattern.symmetric == earlier->entries.symmetric &&
              earlier->entries.solves >= solves &&
              pattern.starts == earlier->entries.starts &&
              pattern.columns == earlier->entries.columns)
            return earlier;
          return std::make_shared<const PatternAnalysis>(
            std::move(pattern), settings, std::move(modes),
            std::move(selection));
        }())
  {
  }

  MatrixFamily::Analyzed
  MatrixFamily::reusable_analysis() const
  {
    return analysis->solver && analysis->modes.n_columns() == 0 &&
               !analysis->selection && entries.rows.communicator().size() == 1 ?
             analysis :
             nullptr;
  }

  MatrixFamily::MatrixFamily(const MatrixFamily &original,
                             std::vector<std::optional<SparseMatrix>> changed,
                             const MatrixFamily &similar)
    : matrices(
        [&]
        {
          std::vector<SparseMatrix> members;
          for (std::size_t i = 0; i < changed.size(); ++i)
            members.push_back(changed[i] ? std::move(*changed[i]) :
                                           SparseMatrix(original.matrices[i]));
          return members;
        }())
    , analysis(
        [&]
        {
          Pattern pattern = inspect(&original, changed);
          const PatternAnalysis &known = *similar.analysis;
          pattern.solves = known.entries.solves;
          return pattern.symmetric == known.entries.symmetric &&
                     contains(known.entries, pattern) ?
                   similar.analysis :
                   std::make_shared<const PatternAnalysis>(
                     std::move(pattern), known.settings, known.modes.clone(),
                     known.selection);
        }())
  {
  }

  std::shared_ptr<const MatrixFamily>
  MatrixFamily::transposed(const std::shared_ptr<const MatrixFamily> &original)
  {
    if (original->entries.symmetric)
      return original;
    std::vector<SparseMatrix> members;
    for (const SparseMatrix &matrix : original->matrices)
      members.push_back(matrix.transposed());
    const PatternAnalysis &known = *original->analysis;
    return std::make_shared<const MatrixFamily>(
      std::move(members), known.settings, known.modes.clone(), known.selection,
      nullptr, known.entries.solves);
  }

  Pattern
  MatrixFamily::inspect(const MatrixFamily *const original,
                        const std::vector<std::optional<SparseMatrix>> &changed)
  {
    const auto is_known = [&](const std::size_t i)
    { return original != nullptr && !changed[i]; };
    const Partition &rows = matrices[0].row_partition();
    const Communicator &space = rows.communicator();
    Pattern pattern;
    is_symmetric.resize(matrices.size());
    const auto look_at = [&](const std::size_t i)
    {
      if (i == matrices.size())
        pattern = united(matrices);
      else if (is_known(i))
        is_symmetric[i] = original->is_symmetric[i];
      else
        is_symmetric[i] = matrices[i].is_symmetric() ? 1 : 0;
    };
    parallel_for(matrices.size() + 1, look_at, space.size() == 1);
    pattern.symmetric =
      std::count(is_symmetric.begin(), is_symmetric.end(), 0) == 0;
    is_definite = is_known(0) ?
                    original->is_definite :
                    is_symmetric[0] != 0 && looks_definite(matrices[0]);
    return pattern;
  }

  template <typename Number, typename Transform>
  Values<Number>
  MatrixFamily::combination(const MatrixWeights<Number> &mix,
                            const Transform &transform) const
  {
    Values<Number> sum(entries.columns.size());
    for (std::size_t term = 0; term < mix.size(); ++term)
    {
      const SparseMatrix &matrix = matrices[term];
      const std::vector<double> &values = matrix.values();
      if (mix[term] == 0.)
        continue;
      if (values.size() == sum.size())
        for (std::size_t k = 0; k < sum.size(); ++k)
          sum[k] += transform(mix[term] * values[k]);
      else
        for (std::size_t i = 0; i < local_size(); ++i)
          for (std::size_t k = matrix.start(i), l = entries.starts[i];
               k < matrix.start(i + 1); ++l)
            if (entries.columns[l] == matrix.column(k))
              sum[l] += transform(mix[term] * values[k++]);
    }
    return sum;
  }

  void
  MatrixFamily::apply(const MatrixWeights<double> &mix,
                      const ConstView x,
                      const View y) const
  {
    bool is_written = false;
    for (std::size_t i = 0; i < mix.size(); ++i)
    {
      if (mix[i] == 0)
        continue;
      if (std::exchange(is_written, true))
        matrices[i].add_to(mix[i], x, y);
      else
        matrices[i].apply(x, y, mix[i]);
    }
    if (!is_written)
      set_zero(y);
  }

  void
  MatrixFamily::add_to(const MatrixWeights<double> &mix,
                       const ConstView x,
                       const View y) const
  {
    for (std::size_t i = 0; i < mix.size(); ++i)
      if (mix[i] != 0)
        matrices[i].add_to(mix[i], x, y);
  }

  void
  MatrixFamily::add_to(const MatrixWeights<Complex> &mix,
                       const Block<const Complex> x,
                       const Block<Complex> y) const
  {
    const Matrix parts = split(x);
    for (std::size_t term = 0; term < mix.size(); ++term)
      if (mix[term] != 0.)
      {
        const Matrix image = matrices[term].product(parts);
        for (std::size_t j = 0; j < x.n_columns; ++j)
          for (std::size_t i = 0; i < x.n_rows; ++i)
            y(i, j) +=
              mix[term] * Complex(image(i, j), image(i, x.n_columns + j));
      }
  }

  template <typename Number>
  Factors<Number>
  MatrixFamily::factorize(const MatrixWeights<Number> &mix) const
  {
    const auto same = [](const Number x) { return x; };
    MatrixWeights<double> sizes;
    for (const Number weight : mix)
      sizes.push_back(std::abs(weight));
    if constexpr (std::is_same_v<Number, double>)
      if (is_iterative())
      {
        const bool is_symmetric_mix = properties(mix, {}).symmetric;
        Multigrid::Hierarchy hierarchy =
          analysis->multigrid->make(combination(sizes, same), is_symmetric_mix);
        if (sizes != mix)
          hierarchy.matrix = [this, mix](const ConstView x, const View y)
          { apply(mix, x, y); };
        return std::make_unique<IterativeSolver>(
          entries.rows.communicator(), std::move(hierarchy.matrix),
          std::move(hierarchy.cycle), row_magnitudes(sizes), is_symmetric_mix);
      }

    Values<Number> sum = combination(mix, same);
    const auto scaling = equilibration(sizes);
    for (std::size_t k = 0; k < sum.size() && scaling; ++k)
      sum[k] *= scaling->entries[k];
    Factors<Number> factors = analysis->solver->factorize(sum);
    if (factors && scaling)
      factors = solver_from<Number>(
        [this, mix, scaling, scaled = std::move(factors)](const Block<Number> x)
        {
          // One round of refinement makes a solve stable entry by entry, where
          // equilibration has not found the true units.
          BasicMatrix<Number> residual(
            x.columns(0, scaling->has_mixed_units ? x.n_columns : 0));
          scaling->solve(*scaled, x);
          if (!scaling->has_mixed_units)
            return;
          MatrixWeights<Number> negated = mix;
          std::transform(mix.begin(), mix.end(), negated.begin(),
                         std::negate());
          add_to(negated, x, residual.view());
          scaling->solve(*scaled, residual.view());
          add(1, as_reals(residual.view()), as_reals(x));
        });

    // A singular pencil is so at every shift, and frequencies are too many to
    // probe each.
    const bool is_probed = std::is_same_v<Number, double> || !is_regular;
    if (factors && is_probed && is_numerically_singular(*factors, sizes))
      return nullptr;
    return factors;
  }

  template Factors<double>
  MatrixFamily::factorize(const MatrixWeights<double> &) const;
  template Factors<Complex>
  MatrixFamily::factorize(const MatrixWeights<Complex> &) const;

  Pencil::Properties
  MatrixFamily::properties(const MatrixWeights<double> &mass,
                           const MatrixWeights<double> &stiffness) const
  {
    const auto keeps_symmetry = [&](const MatrixWeights<double> &mix)
    {
      return std::equal(mix.begin(), mix.end(), is_symmetric.begin(),
                        [](const double weight, const char symmetric)
                        { return weight == 0 || symmetric != 0; });
    };
    Pencil::Properties known;
    known.symmetric = keeps_symmetry(mass) && keeps_symmetry(stiffness);
    known.definite_mass = is_definite && keeps_symmetry(mass);
    known.communicator = entries.rows.communicator().handle();
    const auto &solver = analysis->solver;
    known.thread_safe = solver && solver->is_thread_safe;
    known.iterative = is_iterative();
    known.block_width = solver ? solver->block_width : 1;
    known.factorization_cost = solver ? solver->factorization_cost : 0;
    known.factorization_bytes = solver         ? solver->factorization_bytes :
                                is_iterative() ? analysis->multigrid->bytes :
                                                 0;
    return known;
  }

  Values<double>
  MatrixFamily::magnitudes(const MatrixWeights<double> &mix) const
  {
    return combination(mix, [](const double x) { return std::abs(x); });
  }

  std::shared_ptr<const Equilibration>
  MatrixFamily::equilibration(const MatrixWeights<double> &mix) const
  {
    // Weights within a factor of 16 share a scaling, which is as good for them.
    constexpr int bits_per_order = 4;
    std::vector<int> orders;
    MatrixWeights<double> rounded;
    double unit = 0;
    for (const double weight : mix)
    {
      unit = unit == 0 ? weight : unit;
      orders.push_back(weight == 0 ?
                         std::numeric_limits<int>::min() :
                         std::ilogb(weight / unit) / bits_per_order);
      rounded.push_back(
        weight == 0 ? 0 : std::ldexp(1., orders.back() * bits_per_order));
    }
    const std::lock_guard lock(scaling_mutex);
    if (scalings.count(orders) == 0)
    {
      const Values<double> sum = magnitudes(rounded);
      scalings[orders] = is_badly_scaled(entries, sum) ?
                           std::make_shared<const Equilibration>(entries, sum) :
                           nullptr;
    }
    return scalings[orders];
  }

  std::vector<double>
  MatrixFamily::row_magnitudes(const MatrixWeights<double> &mix) const
  {
    const std::lock_guard lock(magnitude_mutex);
    if (const auto known = known_magnitudes.find(mix);
        known != known_magnitudes.end())
      return known->second;
    // With several matrices it is the equations that are compared, and a row's
    // largest entry may be so by the unit of its unknown.
    const bool has_several = std::count(mix.begin(), mix.end(), 0.) + 1 <
                             static_cast<Index>(mix.size());
    const auto scaling =
      has_several && !is_definite ? equilibration(mix) : nullptr;
    const Values<double> sum = magnitudes(mix);
    std::vector<double> result(local_size());
    for (std::size_t i = 0; i < result.size(); ++i)
      for (Index k = entries.starts[i]; k < entries.starts[i + 1]; ++k)
        result[i] = std::max(
          result[i],
          sum[k] * (scaling ? scaling->entries[k] / scaling->rows[i] : 1));
    constexpr std::size_t most_known = 3;
    if (known_magnitudes.size() == most_known)
      known_magnitudes.clear();
    if (is_definite)
      known_magnitudes[mix] = result;
    return result;
  }

  // Rounding turns the zero pivot of a singular matrix into a tiny one, which
  // the solvers accept. The power method on K^-1 |K| exposes it, and in the
  // limit knows nothing of units.
  template <typename Number>
  bool
  MatrixFamily::is_numerically_singular(const Factorization<Number> &factors,
                                        const MatrixWeights<double> &mix) const
  {
    constexpr double largest_condition = 0.02 / epsilon;
    constexpr unsigned int n_rounds = 4;
    const Communicator &space = entries.rows.communicator();
    const auto scaling = equilibration(mix);
    const Matrix noise =
      random_matrix(local_size(), n_rounds, 1, entries.rows.first());
    Matrix sizes = scaling ?
                     Matrix(as_column(scaling->columns.data(), local_size())) :
                     ones(local_size(), 1);
    std::vector<double> image = row_magnitudes(mix);
    // |K|, which a well-scaled regular matrix never needs.
    std::optional<SparseMatrix> absolute;
    for (unsigned int round = 0; round < n_rounds; ++round)
    {
      if (!absolute && (scaling || round > 0))
        absolute = as_matrix(entries, magnitudes(mix));
      if (absolute)
        absolute->apply(sizes, as_column(image));
      BasicMatrix<Number> x(local_size(), 1);
      for (std::size_t i = 0; i < local_size(); ++i)
        x(i, 0) = image[i] * (1 + noise(i, round) / 2);
      factors.solve(x);
      bool bounded = true;
      for (std::size_t i = 0; i < local_size(); ++i)
      {
        bounded =
          bounded && std::abs(x(i, 0)) < largest_condition * sizes(i, 0);
        sizes(i, 0) += std::abs(x(i, 0));
      }
      if (space.all(bounded))
      {
        is_regular = true;
        return false;
      }
    }
    return true;
  }
} // namespace ParaDiag::internal
