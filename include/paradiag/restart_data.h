#ifndef PARADIAG_RESTART_DATA_H
#define PARADIAG_RESTART_DATA_H

#include <vector>

namespace ParaDiag
{
  /**
   * What a scheme needs beside u and v to go on as one run. It is plain data:
   * save it as you save u, or pass its vectors through `SolutionTransfer`
   * together with u.
   */
  template <typename VectorType>
  struct RestartData
  {
    /// The number of the last step. The next solve numbers on from it.
    unsigned int step = 0;

    /// The times of the earlier steps that the #vectors belong to, and then
    /// that of u.
    std::vector<double> times;

    /**
     * The states before u that the scheme looks back to, the oldest first: k -
     * 1 for `bdf(k)`, one for Crank-Nicolson with an explicit nonlinear term,
     * and all for `caputo`. For `hht` and `generalized_alpha` it is the
     * acceleration at the time of u. `newmark` and `leap_frog` have one in some
     * damped problems, a small correction of the velocity. Other schemes have
     * none.
     */
    std::vector<VectorType> vectors;
  };
} // namespace ParaDiag

#endif
