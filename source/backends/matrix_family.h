#pragma once

#include "backends/equilibration.h"

#include <paradiag/settings.h>

#include <atomic>
#include <map>

namespace ParaDiag::internal
{
  /// Throws InvalidInput if this build lacks @p backend.
  void
  check_backend(Backend backend);

  /// A weight for each matrix of a family; those left out are zero.
  template <typename Number>
  using Mix = std::vector<Number>;

  /// Sparse matrices on one pattern, with a direct solver for their
  /// combinations.
  class MatrixFamily
  {
  public:
    MatrixFamily(std::vector<SparseMatrix> members,
                 const SolverSettings &settings);

    std::size_t
    local_size() const
    {
      return entries.rows.local_size();
    }

    /// y += the combination times x
    void
    add_to(const Mix<double> &mix, ConstView x, View y) const;

    void
    add_to(const Mix<Complex> &mix,
           Block<const Complex> x,
           Block<Complex> y) const;

    /// Null if the combination is singular.
    template <typename Number>
    Factors<Number>
    factorize(const Mix<Number> &mix) const;

    /// Of the pencil of these two combinations.
    Pencil::Properties
    properties(const Mix<double> &mass, const Mix<double> &stiffness) const;

    std::vector<double>
    row_magnitudes(const Mix<double> &mix) const;

  private:
    /// The entries of the combination of the magnitudes.
    Values<double>
    magnitudes(const Mix<double> &mix) const;

    /// For weights of about these magnitudes; null if they need none.
    std::shared_ptr<const Equilibration>
    equilibration(const Mix<double> &mix) const;

    /// Whether the matrix, in its best units, has a condition number near 1 /
    /// epsilon.
    template <typename Number>
    bool
    is_numerically_singular(const Factorization<Number> &factors,
                            const Mix<double> &mix) const;

    const std::vector<SparseMatrix> matrices;
    Pattern entries;
    std::vector<Values<double>> values;
    std::vector<char> is_symmetric;

    /// Of the first matrix, as far as its diagonal tells.
    bool is_definite = false;
    std::unique_ptr<DirectSolver> solver;

    /// By the orders of magnitude of the weights.
    mutable std::map<std::vector<int>, std::shared_ptr<const Equilibration>>
      scalings;
    mutable std::mutex scaling_mutex;

    /// Whether some combination has proved regular.
    mutable std::atomic<bool> is_regular{false};
  };
} // namespace ParaDiag::internal
