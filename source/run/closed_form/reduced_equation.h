#pragma once

#include "base/linalg/decompositions.h"
#include "linear/krylov/arnoldi.h"
#include "run/closed_form/modal_response.h"

namespace ParaDiag::internal
{
  /**
   * The equation M x' + A x = B s(t), projected onto an Arnoldi space of T = (M
   * + sigma A)^-1 M that starts from (M + sigma A)^-1 B, and made diagonal:
   *
   *     H y' + (I - H) / sigma y = G s(t),    x = W y.
   *
   * Throws NoConvergence if H has too few eigenvectors.
   */
  class ReducedEquation
  {
  public:
    /// H and G are changed at random by this relative @p disturbance.
    ReducedEquation(const Arnoldi &krylov,
                    const std::vector<Drive> &drives,
                    double disturbance = 0);

    /// The amplitudes of the modes, from the initial time on.
    ModalResponse
    response(
      ModalResponse::Misfits misfits = ModalResponse::Misfits::ignored) const;

    /// The y for these @p amplitudes.
    Matrix
    coordinates(Block<const Complex> amplitudes) const;

    /// The eigenvalues of H.
    const std::vector<Complex> &
    thetas() const
    {
      return modes.values;
    }

  private:
    friend class BasisError;

    const Arnoldi &krylov;
    const std::vector<Drive> &drives;
    Eigensystem<Complex> modes;

    /// G in the eigenvectors.
    ComplexMatrix weights;
  };

  /// The rates, with negative real parts, of the fastest-growing modes of the
  /// pencil of @p op. A few Arnoldi steps from a random vector find them,
  /// however little the data have of them.
  std::vector<Complex>
  growing_rates(const ShiftInvert &op);

  /**
   * The error of a ReducedEquation. Its defect lies in the span of the pending
   * vectors N, so the error is E(T, t) N for a scalar function E, which is the
   * defect carried along by a mode with the eigenvalue theta. This evaluates E
   * in closed form, at samples of the rates that a mode may have.
   */
  class BasisError
  {
  public:
    /// Errors are wanted at times between the @p shortest after a jump and the
    /// @p duration of the run. The pencil has modes of the @p growing rates,
    /// whether the space shows them or not.
    BasisError(const ReducedEquation &equation,
               double shortest,
               double duration,
               const std::vector<Complex> &growing);

    /// The largest |E| among the samples, with a row for each pending vector,
    /// at ascending @p times with these @p amplitudes.
    Matrix
    at(const std::vector<double> &times, Block<const Complex> amplitudes);

    /// The rates of the samples.
    std::vector<Complex> rates;

    /// For each sample, the largest E so far, as a real and an imaginary
    /// column.
    std::vector<Matrix> largest;

  private:
    /// For each sample, the sum over the modes j of row j of @p x, times their
    /// defect in the pending vector @p k and over the distance of the thetas.
    ComplexMatrix
    spread(std::size_t k, Block<const Complex> x) const;

    /// 1 / (theta of a sample - theta of a mode)
    ComplexMatrix cauchy;

    /// The pending part of T times each mode.
    ComplexMatrix defects;

    /// For each pending vector in turn, a mode for each sample.
    std::optional<ModalResponse> sample_response;
  };
} // namespace ParaDiag::internal
