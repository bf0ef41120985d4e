#ifndef PARADIAG_MATRIX_EQUATION_H
#define PARADIAG_MATRIX_EQUATION_H

#include <paradiag/internal/adapters.h>
#include <paradiag/internal/engine.h>

#include <deal.II/base/multithread_info.h>

namespace ParaDiag
{
  /**
   * A pencil of copies of two sparse matrices, as they are, on the direct
   * solver that @p settings name. It takes the same types as
   * TimeStepper::reinit().
   */
  template <typename MatrixType>
  std::unique_ptr<Pencil>
  make_pencil(const MatrixType &mass,
              const MatrixType &stiffness,
              const SolverSettings &settings = {})
  {
    const auto read = [&]
    {
      return internal::read_system(mass, stiffness,
                                   dealii::AffineConstraints<double>());
    };
    return internal::make_sparse_pencil(settings,
                                        internal::communicator_of(mass), read,
                                        dealii::MultithreadInfo::n_threads());
  }

  /**
   * Solves
   *
   *     A X B2^T + M X B1^T = F
   *
   * in one window, by any Method but `diagonalization`. B1 and B2 are lower
   * triangular Toeplitz matrices with the first columns @p b1 and @p b2, whose
   * trailing zeros may be left out. @p f and @p x hold this rank's rows, and
   * may be the same block.
   *
   * Throws InvalidInput or NoConvergence, and then leaves @p x as it was.
   */
  inline Report
  solve_matrix_equation(const Pencil &pencil,
                        const std::vector<double> &b1,
                        const std::vector<double> &b2,
                        const Block<const double> f,
                        const Block<double> x,
                        const SolverSettings &settings = {})
  {
    return internal::solve_toeplitz_equation(
      pencil, b1, b2, f, x, settings, dealii::MultithreadInfo::n_threads());
  }
} // namespace ParaDiag

#endif
