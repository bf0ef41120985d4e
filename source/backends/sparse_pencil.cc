#include "backends/sparse_pencil.h"

#include "linalg/dense.h"
#include "parallel/threads.h"

#include <array>
#include <cmath>

namespace ParaDiag
{
  bool
  is_available(const Backend backend)
  {
    constexpr bool has_suitesparse = PARADIAG_WITH_SUITESPARSE != 0;
    constexpr bool has_mumps = PARADIAG_WITH_MUMPS != 0;
    if (backend == Backend::suitesparse)
      return has_suitesparse;
    return backend == Backend::mumps ? has_mumps : true;
  }
} // namespace ParaDiag

namespace ParaDiag::internal
{
  namespace
  {
    /// The pattern of both matrices and the diagonal.
    Pattern
    united(const SparseMatrix &mass, const SparseMatrix &stiffness)
    {
      const SparseRows &m = mass.local_rows();
      const SparseRows &a = stiffness.local_rows();
      Pattern pattern{mass.row_partition(), {0}, {}};
      std::vector<Index> &columns = pattern.columns;
      columns.reserve(std::max(m.columns.size(), a.columns.size()));
      for (std::size_t i = 0; i < m.n_rows(); ++i)
      {
        std::set_union(
          m.columns.data() + m.starts[i], m.columns.data() + m.starts[i + 1],
          a.columns.data() + a.starts[i], a.columns.data() + a.starts[i + 1],
          std::back_inserter(columns));
        const Index diagonal = pattern.rows.first() + static_cast<Index>(i);
        const auto place = std::lower_bound(
          columns.begin() + pattern.starts.back(), columns.end(), diagonal);
        if (place == columns.end() || *place != diagonal)
          columns.insert(place, diagonal);
        pattern.starts.push_back(static_cast<Index>(columns.size()));
      }
      return pattern;
    }

    Values<double>
    on_pattern(const Pattern &pattern, const SparseMatrix &matrix)
    {
      const SparseRows &entries = matrix.local_rows();
      Values<double> values(pattern.columns.size());
      for (std::size_t i = 0; i < entries.n_rows(); ++i)
        for (std::size_t k = entries.starts[i], l = pattern.starts[i];
             k < entries.starts[i + 1]; ++l)
          if (pattern.columns[l] == entries.columns[k])
            values[l] = entries.values[k++];
      return values;
    }

    bool
    has_positive_diagonal(const Pattern &pattern, const Values<double> &values)
    {
      bool positive = true;
      for (std::size_t i = 0; i < pattern.rows.local_size(); ++i)
        positive = positive && values[pattern.diagonal(i)] > 0;
      return pattern.rows.communicator().all(positive);
    }

    Backend
    fastest_backend(const Pattern &entries)
    {
      // Starting MPI behind the program's back takes an explicit request.
      const bool can_use_mumps =
        is_available(Backend::mumps) && mpi_is_running();
      if (is_available(Backend::suitesparse) &&
          (entries.rows.communicator().size() == 1 || !can_use_mumps))
        return Backend::suitesparse;
      return can_use_mumps ? Backend::mumps : Backend::amesos2;
    }

    std::unique_ptr<DirectSolver>
    make_solver(const Pattern &entries, const SolverSettings &settings)
    {
      [[maybe_unused]] const Backend backend =
        settings.backend == Backend::automatic &&
            settings.amesos2_solver.empty() ?
          fastest_backend(entries) :
          settings.backend;
#if PARADIAG_WITH_SUITESPARSE
      if (backend == Backend::suitesparse)
        return make_on_one_rank(entries, make_suitesparse_solver);
#endif
#if PARADIAG_WITH_MUMPS
      if (backend == Backend::mumps)
        return make_mumps_solver(entries);
#endif
      return make_amesos2_solver(entries, settings.amesos2_solver);
    }

    template <typename Number>
    [[noreturn]] void
    report_singular(const Number a, const Number b)
    {
      if (b == 0.)
        throw InvalidInput("The mass matrix is singular. Give every unknown a "
                           "mass, or use an implicit scheme.");
      throw InvalidInput(
        text("The matrix a M + b A is singular for a = ", a, ", b = ", b,
             ". If M and A share a null vector, the pencil is singular: "
             "constrain that vector. "
             "If not, -a/b is an eigenvalue: change the step size or alpha. "
             "With Amesos2, memory may also have run out."));
    }
  } // namespace

  void
  check_backend(const Backend backend)
  {
    require(is_available(backend), "This build of paradiag has no ",
            backend == Backend::mumps ? "MUMPS" : "SuiteSparse",
            " backend. Use Backend::automatic, or install it and build "
            "paradiag again.");
  }

  SparsePencil::SparsePencil(SparseMatrix mass_matrix,
                             SparseMatrix stiffness_matrix,
                             const SolverSettings &settings)
    : mass(std::move(mass_matrix))
    , stiffness(std::move(stiffness_matrix))
    , entries(united(mass, stiffness))
    , mass_values(on_pattern(entries, mass))
    , stiffness_values(on_pattern(entries, stiffness))
  {
    const Communicator &space = entries.rows.communicator();

    std::array<bool, 2> symmetric{};
    parallel_for(
      2,
      [&](const std::size_t i)
      { symmetric[i] = (i == 0 ? mass : stiffness).is_symmetric(); },
      space.size() == 1);
    entries.symmetric = known.symmetric = symmetric[0] && symmetric[1];
    known.definite_mass =
      symmetric[0] && has_positive_diagonal(entries, mass_values);
    known.communicator = space.handle();
    if (entries.rows.global_size() == 0)
      return;

    solver = make_solver(entries, settings);
    known.thread_safe = solver->is_thread_safe;
    known.factorization_bytes = solver->factorization_bytes;
  }

  std::size_t
  SparsePencil::local_size() const
  {
    return entries.rows.local_size();
  }

  void
  SparsePencil::apply_mass(const ConstView x, const View y) const
  {
    mass.apply(x, y);
  }

  void
  SparsePencil::apply_stiffness(const ConstView x, const View y) const
  {
    stiffness.apply(x, y);
  }

  Factors<double>
  SparsePencil::factorize(const double a, const double b) const
  {
    return factorize_as(a, b);
  }

  Factors<Complex>
  SparsePencil::factorize(const Complex a, const Complex b) const
  {
    return factorize_as(a, b);
  }

  template <typename Number>
  Factors<Number>
  SparsePencil::factorize_as(const Number a, const Number b) const
  {
    Values<Number> values(mass_values.size());
    for (std::size_t k = 0; k < values.size(); ++k)
      values[k] = a * mass_values[k] + b * stiffness_values[k];
    const auto scaling = equilibration(std::abs(a), std::abs(b));
    for (std::size_t k = 0; k < values.size() && scaling; ++k)
      values[k] *= scaling->entries[k];
    Factors<Number> factors = solver->factorize(values);
    if (factors && scaling)
      factors = unscaled(std::move(factors), scaling);
    // A singular pencil is so at every shift, and frequencies are too many to
    // probe each.
    const bool is_probed = std::is_same_v<Number, double> || !is_regular;
    if (!factors || (is_probed && is_numerically_singular(*factors, a, b)))
      report_singular(a, b);
    return factors;
  }

  Values<double>
  SparsePencil::magnitudes(const double a, const double b) const
  {
    Values<double> values(mass_values.size());
    for (std::size_t k = 0; k < values.size(); ++k)
      values[k] =
        std::abs(a * mass_values[k]) + std::abs(b * stiffness_values[k]);
    return values;
  }

  std::shared_ptr<const Equilibration>
  SparsePencil::equilibration(const double a, const double b) const
  {
    constexpr int bits_per_order = 4;
    constexpr int beyond = std::numeric_limits<double>::max_exponent;
    const int order = a == 0 ? beyond :
                      b == 0 ? -beyond :
                               std::ilogb(b / a) / bits_per_order;
    const std::lock_guard lock(scaling_mutex);
    if (scalings.count(order) == 0)
    {
      const Values<double> values =
        a == 0 ?
          magnitudes(0, 1) :
          magnitudes(1, b == 0 ? 0 : std::ldexp(1., order * bits_per_order));
      scalings[order] =
        is_badly_scaled(entries, values) ?
          std::make_shared<const Equilibration>(entries, values) :
          nullptr;
    }
    return scalings[order];
  }

  Pencil::Properties
  SparsePencil::properties() const
  {
    return known;
  }

  std::vector<double>
  SparsePencil::row_magnitudes(const double a, const double b) const
  {
    // With both matrices it is the equations that are compared, and a row's
    // largest
    // entry may be so by the unit of its unknown.
    const auto scaling =
      a != 0 && b != 0 ? equilibration(std::abs(a), std::abs(b)) : nullptr;
    std::vector<double> result(local_size());
    for (std::size_t i = 0; i < result.size(); ++i)
      for (Index k = entries.starts[i]; k < entries.starts[i + 1]; ++k)
        result[i] =
          std::max(result[i], (std::abs(a * mass_values[k]) +
                               std::abs(b * stiffness_values[k])) *
                                (scaling && !known.definite_mass ?
                                   scaling->entries[k] / scaling->rows[i] :
                                   1));
    return result;
  }

  // Rounding turns the zero pivot of a singular matrix into a tiny one, which
  // the solvers accept. The power method on K^-1 |K| exposes it, and in the
  // limit knows nothing of units.
  template <typename Number>
  bool
  SparsePencil::is_numerically_singular(const Factorization<Number> &factors,
                                        const Number a,
                                        const Number b) const
  {
    constexpr double largest_condition = 0.02 / epsilon;
    constexpr unsigned int n_rounds = 4;
    const Communicator &space = entries.rows.communicator();
    const auto scaling = equilibration(std::abs(a), std::abs(b));
    const Matrix noise =
      random_matrix(local_size(), n_rounds, 1, entries.rows.first());
    Matrix sizes = scaling ?
                     Matrix(as_column(scaling->columns.data(), local_size())) :
                     ones(local_size(), 1);
    std::vector<double> image = row_magnitudes(std::abs(a), std::abs(b));
    for (unsigned int round = 0; round < n_rounds; ++round)
    {
      if (scaling || round > 0)
        as_matrix(entries, magnitudes(std::abs(a), std::abs(b)))
          .apply(sizes, as_column(image.data(), image.size()));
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
