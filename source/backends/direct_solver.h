#ifndef PARADIAG_BACKENDS_DIRECT_SOLVER_H
#define PARADIAG_BACKENDS_DIRECT_SOLVER_H

#include "linalg/sparse_matrix.h"
#include "settings/message.h"

#include <mutex>

namespace ParaDiag::internal
{
  /// M and A on one pattern, which holds the diagonal and has sorted rows.
  struct PencilEntries
  {
    Partition rows;
    std::vector<Index> starts{0};
    std::vector<Index> columns;
    std::vector<double> mass, stiffness;
    bool symmetric = false;

    /// The entries of a M + b A.
    template <typename Number>
    std::vector<Number>
    combined(const Number a, const Number b) const
    {
      std::vector<Number> values(columns.size());
      for (std::size_t k = 0; k < values.size(); ++k)
        values[k] = a * mass[k] + b * stiffness[k];
      return values;
    }

    /// The largest entry in each row of |a M| + |b A|.
    std::vector<double>
    row_magnitudes(const double a, const double b) const
    {
      std::vector<double> magnitudes(rows.local_size());
      for (std::size_t i = 0; i < magnitudes.size(); ++i)
        for (Index k = starts[i]; k < starts[i + 1]; ++k)
          magnitudes[i] = std::max(magnitudes[i], std::abs(a * mass[k]) +
                                                    std::abs(b * stiffness[k]));
      return magnitudes;
    }
  };

  /**
   * A sparse direct solver that has analysed the pattern of some entries. They
   * must outlive it, and it must outlive its factorisations.
   */
  class DirectSolver
  {
  public:
    virtual ~DirectSolver() = default;

    /// Null if the matrix is found to be singular.
    virtual std::unique_ptr<Factorization<double>>
    factorize(double a, double b) const = 0;
    virtual std::unique_ptr<Factorization<Complex>>
    factorize(Complex a, Complex b) const = 0;

    virtual bool
    is_thread_safe() const = 0;

    /// An estimate for one real factorisation on this rank.
    virtual std::size_t
    factorization_bytes() const = 0;
  };

  using SolverFactory =
    std::function<std::unique_ptr<DirectSolver>(const PencilEntries &)>;

  /// A solver that knows nothing of ranks; distributed entries are gathered on
  /// the first for it.
  std::unique_ptr<DirectSolver>
  make_on_one_rank(const PencilEntries &entries, const SolverFactory &make);

  /// Gathers @p x in a contiguous block, which has no rows on the other ranks,
  /// lets @p work change it, and deals it out again.
  template <typename Number>
  void
  on_first_rank(const Partition &rows,
                Block<Number> x,
                const std::function<void(Block<Number>)> &work);

  /// Held while unknowns are ordered: METIS and Scotch keep global random
  /// states.
  inline std::mutex ordering_mutex;

  std::unique_ptr<DirectSolver>
  make_suitesparse_solver(const PencilEntries &entries);
  std::unique_ptr<DirectSolver>
  make_suitesparse_lu_solver(const PencilEntries &entries);
  std::unique_ptr<DirectSolver>
  make_mumps_solver(const PencilEntries &entries);

  /// An empty @p name takes the best solver that Trilinos was built with.
  std::unique_ptr<DirectSolver>
  make_amesos2_solver(const PencilEntries &entries, const std::string &name);
} // namespace ParaDiag::internal

#endif
