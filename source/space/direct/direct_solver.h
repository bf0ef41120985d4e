#pragma once

#include "base/linalg/pattern.h"
#include "base/settings/message.h"

#include <mutex>

namespace ParaDiag::internal
{
  /**
   * A sparse direct solver that has analysed a pattern. The pattern must
   * outlive the solver, and the solver its factorisations.
   */
  class DirectSolver
  {
  public:
    virtual ~DirectSolver() = default;

    /// The factors; null if the matrix is found to be singular.
    virtual Factors<double>
    factorize(const Values<double> &values) const = 0;
    virtual Factors<Complex>
    factorize(const Values<Complex> &values) const = 0;

    bool is_thread_safe = false;

    /// The estimated memory of one real factorisation on this rank.
    std::size_t factorization_bytes = 0;

    /// The figures of the same names in Pencil::Properties.
    unsigned int block_width = 1;
    double factorization_cost = 0;
  };

  /// The base of a solver that has one template, factorize_as(), for real and
  /// complex values.
  template <typename Solver>
  class GenericSolver : public DirectSolver
  {
  public:
    Factors<double>
    factorize(const Values<double> &values) const final
    {
      return static_cast<const Solver &>(*this).factorize_as(values);
    }

    Factors<Complex>
    factorize(const Values<Complex> &values) const final
    {
      return static_cast<const Solver &>(*this).factorize_as(values);
    }
  };

  using SolverFactory =
    std::function<std::unique_ptr<DirectSolver>(const Pattern &)>;

  /// A solver that knows nothing of ranks; distributed entries are gathered on
  /// the first for it.
  std::unique_ptr<DirectSolver>
  make_on_one_rank(const Pattern &entries, const SolverFactory &make);

  /// Gathers @p x in a contiguous block, which has no rows on the other ranks,
  /// lets @p work change it, and deals it out again.
  template <typename Number>
  void
  on_first_rank(const Partition &rows,
                Block<Number> x,
                const std::function<void(Block<Number>)> &work);

  /// Throws for the negative @p status of a SuiteSparse @p library, of which
  /// one means that it is @p out_of_memory. Positive ones are warnings.
  inline void
  check_status(const char *library, const long status, const long out_of_memory)
  {
    if (status == out_of_memory)
      throw std::bad_alloc();
    if (status < 0)
      throw std::runtime_error(
        text(library, " failed with status ", status, "."));
  }

  /// A fill-reducing order of elimination for a pattern and its transpose.
  struct Ordering
  {
    std::vector<Index> permutation;

    /// The size of Cholesky's factor in this order, and the work to make it.
    double longest_column = 0, n_entries = 0, n_operations = 0;
  };

  std::unique_ptr<DirectSolver>
  make_suitesparse_solver(const Pattern &entries);
  std::unique_ptr<DirectSolver>
  make_suitesparse_lu_solver(const Pattern &entries, Ordering ordering);
  std::unique_ptr<DirectSolver>
  make_mumps_solver(const Pattern &entries);

  /// An empty @p name takes the best solver that Trilinos was built with.
  std::unique_ptr<DirectSolver>
  make_amesos2_solver(const Pattern &entries, const std::string &name);
} // namespace ParaDiag::internal
