#ifndef PARADIAG_BACKENDS_SPARSE_PENCIL_H
#define PARADIAG_BACKENDS_SPARSE_PENCIL_H

#include <paradiag/settings.h>

#include "backends/direct_solver.h"

#include <atomic>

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
    std::unique_ptr<Factorization<double>>
    factorize(double a, double b) const override;
    std::unique_ptr<Factorization<Complex>>
    factorize(Complex a, Complex b) const override;
    Properties
    properties() const override;
    std::vector<double>
    row_magnitudes(double a, double b) const override;

  private:
    /// Whether the equilibrated matrix has a condition number near 1 / epsilon.
    template <typename Number>
    bool
    is_numerically_singular(const Factorization<Number> &factors,
                            Number a,
                            Number b) const;

    const SparseMatrix mass, stiffness;
    PencilEntries entries;
    Properties known;
    std::unique_ptr<DirectSolver> solver;

    /// Whether some shift has passed that test.
    mutable std::atomic<bool> is_regular{false};
  };
} // namespace ParaDiag::internal

#endif
