#ifndef PARADIAG_METHODS_DENSE_METHOD_H
#define PARADIAG_METHODS_DENSE_METHOD_H

#include "methods/methods.h"
#include "verification/verifier.h"

namespace ParaDiag::internal
{
  /// An approximation to a whole window, by steps, with its true residual and
  /// verdict.
  class Iterate
  {
  public:
    /// Starts at zero.
    Iterate(const Verifier &verifier, const Window &window);

    /// x = keep * x + correction
    void
    update(double keep, Matrix correction);

    bool
    is_zero() const
    {
      return !own_residual;
    }
    ConstView
    residual() const
    {
      return is_zero() ? load : *own_residual;
    }
    bool
    passed() const
    {
      return verdict.passed();
    }

    Solution
    accept()
    {
      return {std::move(x), {}, verdict.residual, verdict.largest_state};
    }

    const Verifier &verifier;
    const Window &window;
    const Matrix load;
    const double load_norm;
    Matrix x;
    Verdict verdict;

    /// The updates in a row that have improved neither the residual nor the
    /// error.
    unsigned int n_stalls = 0;

  private:
    std::optional<Matrix> own_residual;
    double best_residual = infinity;
    double best_error = infinity;
  };

  /// What the methods that are built on circulant solves share.
  class DenseMethod : public WindowSolver
  {
  public:
    DenseMethod(const Context &context, const Plan &plan);

    std::size_t
    window_length() const final
    {
      return plan.window_length;
    }

  protected:
    /// The factor by which a free solution grows in @p n_steps, and at least 1.
    double
    growth(std::size_t n_steps) const;

    /**
     * Adds correction(iterate) until the window passes or gets no better.
     * @p n_iterations is the count that the corrections advance.
     */
    Solution
    refine(Method method,
           const Window &window,
           const std::function<Matrix(Iterate &)> &correction,
           const unsigned int &n_iterations) const;

    const Context &context;
    const Plan plan;
    const Verifier verifier;
  };
} // namespace ParaDiag::internal

#endif
