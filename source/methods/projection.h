#ifndef PARADIAG_METHODS_PROJECTION_H
#define PARADIAG_METHODS_PROJECTION_H

#include "methods/methods.h"
#include "verification/verifier.h"

namespace ParaDiag::internal
{
  /**
   * All steps of a window in one Krylov space, on one real factorisation: the
   * first remark of Kressner, Massei and Zhu, for forcing of low rank. The
   * space grows in the directions in which the residual is largest.
   */
  class Projection : public WindowSolver
  {
  public:
    /// The state of a basis after a projected solve.
    struct Progress
    {
      std::size_t dimension = 0;
      std::size_t rank = 0;

      /// The factor by which the residual has yet to fall.
      double shortfall = 0;
    };

    /// Says whether going on is worthwhile; the same on all ranks.
    using Supervisor = std::function<bool(const Progress &)>;

    Projection(const Context &context, const Plan &plan);

    std::size_t
    window_length() const override
    {
      return plan.window_length;
    }

    /// Halves the window if the basis has no room.
    std::optional<Solution>
    solve(const Window &window) override;

    /// F in factors, unless its rank exceeds @p max_rank. Factorises nothing.
    std::optional<FactoredLoad>
    compress(const Window &window,
             std::size_t max_rank,
             bool reject_noise) const;

    /// Empty if the basis has no room, or the supervisor stops it.
    std::optional<Solution>
    attempt(const Window &window,
            FactoredLoad load,
            const Supervisor &supervisor);

    /// Factorises at the first call.
    const Verifier &
    verifier();

    /// The shift of the factorisation.
    const double sigma;

  private:
    const Context &context;
    Plan plan;
    const std::optional<double> high_shift;

    /// Lowered if what the compression drops turns out to matter.
    double compression_tolerance;

    std::optional<Verifier> lazy_verifier;
  };
} // namespace ParaDiag::internal

#endif
