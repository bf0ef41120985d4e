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
    PencilEntries
    on_one_pattern(const SparseMatrix &mass, const SparseMatrix &stiffness)
    {
      const SparseRows &m = mass.local_rows();
      const SparseRows &a = stiffness.local_rows();
      PencilEntries entries;
      entries.rows = mass.row_partition();
      const std::size_t expected = std::max(m.columns.size(), a.columns.size());
      entries.columns.reserve(expected);
      entries.mass.reserve(expected);
      entries.stiffness.reserve(expected);

      const Index none = entries.rows.global_size();
      for (std::size_t i = 0; i < m.n_rows(); ++i)
      {
        Index diagonal = entries.rows.first() + static_cast<Index>(i);
        for (std::size_t k = m.starts[i], l = a.starts[i];;)
        {
          const Index in_mass = k < m.starts[i + 1] ? m.columns[k] : none;
          const Index in_stiffness = l < a.starts[i + 1] ? a.columns[l] : none;
          const Index column = std::min({in_mass, in_stiffness, diagonal});
          if (column == none)
            break;
          entries.columns.push_back(column);
          entries.mass.push_back(column == in_mass ? m.values[k++] : 0);
          entries.stiffness.push_back(column == in_stiffness ? a.values[l++] :
                                                               0);
          diagonal = column == diagonal ? none : diagonal;
        }
        entries.starts.push_back(static_cast<Index>(entries.columns.size()));
      }
      return entries;
    }

    bool
    mass_has_positive_diagonal(const PencilEntries &entries)
    {
      bool positive = true;
      for (std::size_t i = 0; i < entries.rows.local_size(); ++i)
        for (Index k = entries.starts[i]; k < entries.starts[i + 1]; ++k)
          if (entries.columns[k] - entries.rows.first() ==
              static_cast<Index>(i))
            positive = positive && entries.mass[k] > 0;
      return entries.rows.communicator().all(positive);
    }

    Backend
    fastest_backend(const PencilEntries &entries)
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
    make_solver(const PencilEntries &entries, const SolverSettings &settings)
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
        throw InvalidInput(
          "The mass matrix is singular, and this scheme solves with it. "
          "For algebraic rows use backward_euler, bdf, dirk3 or radau_iia.");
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
    , entries(on_one_pattern(mass, stiffness))
  {
    const Communicator &space = entries.rows.communicator();

    std::array<bool, 2> symmetric{};
    parallel_for(
      2,
      [&](const std::size_t i)
      { symmetric[i] = (i == 0 ? mass : stiffness).is_symmetric(); },
      space.size() == 1);
    entries.symmetric = known.symmetric = symmetric[0] && symmetric[1];
    known.definite_mass = symmetric[0] && mass_has_positive_diagonal(entries);
    known.communicator = space.handle();
    if (entries.rows.global_size() == 0)
      return;

    solver = make_solver(entries, settings);
    known.thread_safe = solver->is_thread_safe();
    known.factorization_bytes = solver->factorization_bytes();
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

  std::unique_ptr<Factorization<double>>
  SparsePencil::factorize(const double a, const double b) const
  {
    auto factors = solver->factorize(a, b);
    if (!factors || is_numerically_singular(*factors, a, b))
      report_singular(a, b);
    return factors;
  }

  std::unique_ptr<Factorization<Complex>>
  SparsePencil::factorize(const Complex a, const Complex b) const
  {
    auto factors = solver->factorize(a, b);
    // A singular pencil is so at every shift, and frequencies are too many to
    // probe each.
    if (!factors || (!is_regular && is_numerically_singular(*factors, a, b)))
      report_singular(a, b);
    return factors;
  }

  Pencil::Properties
  SparsePencil::properties() const
  {
    return known;
  }

  std::vector<double>
  SparsePencil::row_magnitudes(const double a, const double b) const
  {
    return entries.row_magnitudes(a, b);
  }

  // Rounding turns the zero pivot of a singular matrix into a tiny one, which
  // the solvers accept. One step of inverse iteration exposes it.
  template <typename Number>
  bool
  SparsePencil::is_numerically_singular(const Factorization<Number> &factors,
                                        const Number a,
                                        const Number b) const
  {
    std::vector<double> roots = row_magnitudes(std::abs(a), std::abs(b));
    const Matrix noise =
      random_matrix(local_size(), 1, 1, entries.rows.first());
    BasicMatrix<Number> x(local_size(), 1);
    for (std::size_t i = 0; i < roots.size(); ++i)
    {
      roots[i] = std::sqrt(roots[i]);
      x(i, 0) = roots[i] * (1 + noise(i, 0) / 2);
    }
    factors.solve(x);
    bool bounded = true;
    for (std::size_t i = 0; i < roots.size(); ++i)
      bounded = bounded && roots[i] * std::abs(x(i, 0)) < 0.1 / epsilon;
    if (!entries.rows.communicator().all(bounded))
      return true;
    is_regular = true;
    return false;
  }
} // namespace ParaDiag::internal
