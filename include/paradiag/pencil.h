#ifndef PARADIAG_PENCIL_H
#define PARADIAG_PENCIL_H

#include <mpi.h>

#include <complex>
#include <cstddef>
#include <memory>
#include <type_traits>
#include <vector>

namespace ParaDiag
{
  /// A view of a few vectors, as the columns of a matrix that someone else
  /// owns.
  template <typename Number>
  struct Block
  {
    /// The first entry of the first column.
    Number *data = nullptr;
    /// The length of a column on this rank.
    std::size_t n_rows = 0;
    /// The number of columns.
    std::size_t n_columns = 0;
    /// The distance between the starts of two columns.
    std::size_t stride = 0;

    /// The start of column @p j, whose entries are contiguous.
    Number *
    column(const std::size_t j) const
    {
      return data + j * stride;
    }

    /// Entry @p i of column @p j.
    Number &
    operator()(const std::size_t i, const std::size_t j) const
    {
      return data[i + j * stride];
    }

    /// @p count columns from @p first on.
    Block
    columns(const std::size_t first, const std::size_t count) const
    {
      return {column(first), n_rows, count, stride};
    }

    /// @p count rows from @p first on.
    Block
    rows(const std::size_t first, const std::size_t count) const
    {
      return {data + first, count, n_columns, stride};
    }

    /// The same block, read-only.
    template <typename Other,
              typename = std::enable_if_t<std::is_same_v<Other, const Number>>>
    operator Block<Other>() const
    {
      return {data, n_rows, n_columns, stride};
    }
  };

  /// A solver for one matrix a M + b A, real or complex.
  template <typename Number>
  class Factorization
  {
  public:
    virtual ~Factorization() = default;

    /// Overwrites each column of @p x with its solution, to rounding accuracy.
    virtual void
    solve(Block<Number> x) const = 0;

    /**
     * The same to a relative residual of about @p accuracy. Override it, and
     * set Pencil::Properties::iterative, if that is cheaper.
     */
    virtual void
    solve_roughly(const Block<Number> x, double /*accuracy*/) const
    {
      solve(x);
    }
  };

  /**
   * The spatial half of a problem: the real operators M and A, and solvers for
   * their combinations. Implement it where there are no sparse matrices, and
   * pass it to TimeStepper::reinit() or solve_matrix_equation().
   *
   * On a distributed pencil all functions but local_size() are collective, and
   * must throw on all ranks or on none.
   */
  class Pencil
  {
  public:
    /// What the library may rely on. The defaults are always safe.
    struct Properties
    {
      /// Both M and A are symmetric.
      bool symmetric = false;

      /// M is symmetric and positive definite.
      bool definite_mass = false;

      /// The pencil and its solvers may be called from several threads at once.
      bool thread_safe = false;

      /// The ranks that share the rows, in order.
      MPI_Comm communicator = MPI_COMM_SELF;

      /// Bytes on this rank for one real factorisation, for the memory budget.
      std::size_t factorization_bytes = 0;

      /// Factorization::solve_roughly() is much cheaper than a full solve.
      bool iterative = false;

      /// The columns that Factorization::solve() takes for little more than
      /// one.
      unsigned int block_width = 1;

      /// What a factorisation costs, in solves of such a block. If this is
      /// given, neighbouring frequencies may share one.
      double factorization_cost = 0;
    };

    virtual ~Pencil() = default;

    /// The number of rows on this rank.
    virtual std::size_t
    local_size() const = 0;

    /// Sets @p y to M @p x.
    virtual void
    apply_mass(Block<const double> x, Block<double> y) const = 0;

    /// Sets @p y to A @p x.
    virtual void
    apply_stiffness(Block<const double> x, Block<double> y) const = 0;

    /**
     * A solver for @p a M + @p b A. Either factor may be zero. Throw
     * InvalidInput if the matrix is singular.
     */
    virtual std::unique_ptr<Factorization<double>>
    factorize(double a, double b) const = 0;

    /**
     * The same for complex factors. Without a solver, the library iterates,
     * with that for |a| M + |b| A as the preconditioner.
     */
    virtual std::unique_ptr<Factorization<std::complex<double>>>
    factorize(std::complex<double> /*a*/, std::complex<double> /*b*/) const
    {
      return nullptr;
    }

    /// What the library may rely on.
    virtual Properties
    properties() const
    {
      return {};
    }

    /**
     * The magnitude of each local row of a M + b A. It weights the rows when
     * loads are compressed, and matters where they differ by many orders.
     */
    virtual std::vector<double>
    row_magnitudes(double /*a*/, double /*b*/) const
    {
      return std::vector<double>(local_size(), 1.);
    }
  };
} // namespace ParaDiag

#endif
