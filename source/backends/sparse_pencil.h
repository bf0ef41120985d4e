#pragma once

#include <paradiag/settings.h>

#include "backends/equilibration.h"

#include <atomic>
#include <map>

namespace ParaDiag::internal
{
  /// Throws InvalidInput if this build lacks @p backend.
  void
  check_backend(Backend backend);

  /// Two sparse matrices and a direct solver.
  class SparsePencil : public Pencil
  {
  public:
    SparsePencil(SparseMatrix mass,
                 SparseMatrix stiffness,
                 const SolverSettings &settings);

    std::size_t
    local_size() const override;
    void
    apply_mass(ConstView x, View y) const override;
    void
    apply_stiffness(ConstView x, View y) const override;
    Factors<double>
    factorize(double a, double b) const override;
    Factors<Complex>
    factorize(Complex a, Complex b) const override;
    Properties
    properties() const override;
    std::vector<double>
    row_magnitudes(double a, double b) const override;

  private:
    template <typename Number>
    Factors<Number>
    factorize_as(Number a, Number b) const;

    /// The entries of |a M| + |b A|.
    Values<double>
    magnitudes(double a, double b) const;

    /// For shifts of about these magnitudes; null if they need none.
    std::shared_ptr<const Equilibration>
    equilibration(double a, double b) const;

    /// Whether the matrix, in its best units, has a condition number near 1 /
    /// epsilon.
    template <typename Number>
    bool
    is_numerically_singular(const Factorization<Number> &factors,
                            Number a,
                            Number b) const;

    const SparseMatrix mass, stiffness;
    Pattern entries;
    Values<double> mass_values, stiffness_values;
    Properties known;
    std::unique_ptr<DirectSolver> solver;

    /// By the order of magnitude of b / a.
    mutable std::map<int, std::shared_ptr<const Equilibration>> scalings;
    mutable std::mutex scaling_mutex;

    /// Whether some shift has passed that test.
    mutable std::atomic<bool> is_regular{false};
  };
} // namespace ParaDiag::internal
