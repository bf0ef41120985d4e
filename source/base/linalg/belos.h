#pragma once

// What the solvers take from Belos, without its headers.

#include "base/linalg/matrix.h"
#include "base/parallel/communicator.h"

#include <optional>

namespace ParaDiag::internal
{
  /// y = Op x
  using LinearMap = std::function<void(ConstView, View)>;

  /// One pass of Belos's classical Gram-Schmidt: x -= V (V^T metric x).
  class Orthogonalizer : boost::noncopyable
  {
  public:
    /// Orthogonality is that of x^T metric y, or Euclidean if @p metric is
    /// empty.
    Orthogonalizer(const Communicator &communicator,
                   std::size_t local_size,
                   const LinearMap &metric);
    ~Orthogonalizer();

    /**
     * Removes from @p x its part in @p basis, and returns that part's
     * coefficients. @p weighted is metric * x before and after.
     */
    Matrix
    project(View basis, View x, View weighted) const;

  private:
    struct Objects;
    const Communicator communicator;
    std::unique_ptr<Objects> objects;
  };

  /**
   * One cycle of Belos's GMRES for op(x) = b from zero, on vectors that are the
   * contiguous blocks of the ranks. Overwrites @p b with x and returns the
   * number of iterations. @p op must throw on all ranks or on none.
   */
  unsigned int
  gmres_cycle(const Communicator &communicator,
              const LinearMap &op,
              View b,
              double reduction,
              unsigned int max_iterations);

  /**
   * Does what gmres_cycle() does, by preconditioned CG. Returns nothing if that
   * finds a matrix indefinite, and then leaves @p b as it was.
   */
  std::optional<unsigned int>
  cg_cycle(const Communicator &communicator,
           const LinearMap &op,
           const LinearMap &preconditioner,
           View b,
           double reduction,
           unsigned int max_iterations);
} // namespace ParaDiag::internal
