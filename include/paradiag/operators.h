#ifndef PARADIAG_OPERATORS_H
#define PARADIAG_OPERATORS_H

#include <functional>

namespace ParaDiag
{
  /**
   * M and A without matrices, for TimeStepper::reinit(). The library solves
   * with their combinations by CG or GMRES. The functions are called on the
   * calling thread, and on all space ranks together.
   */
  template <typename VectorType>
  struct Operators
  {
    /// Writes its first argument, which comes zeroed, as `vmult` does.
    using Map = std::function<void(VectorType &, const VectorType &)>;

    /// M
    Map mass;

    /// A
    Map stiffness;

    /// Declares that both are symmetric, and M is not indefinite.
    bool symmetric = false;

    /**
     * Optional: makes an approximate inverse of a M + b A, for a and b that are
     * not negative. Several are in use at a time, so each must own its state.
     */
    std::function<Map(double a, double b)> preconditioner;
  };
} // namespace ParaDiag

#endif
