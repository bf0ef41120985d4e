#include "run/adaptive/adaptive_run.h"

#include "base/parallel/memory_limit.h"

namespace ParaDiag::internal
{
  namespace
  {
    double
    spare_bytes_of(const AdaptiveRun &run)
    {
      // The earlier steps and their errors, and what a step works on. While it
      // is computed, a factorisation takes about twice its final size.
      constexpr double n_vectors = 48;
      const double needed = (run.extra.storage.exists() ? 2 : run.order) *
                              n_vectors * run.vector_bytes +
                            2 * run.factorization_bytes;
      const auto limit =
        static_cast<double>(memory_limit(run.settings, run.grid));
      require(needed <= limit, "The scheme ", run.settings.scheme.name(),
              " needs ", static_cast<std::size_t>(needed),
              " bytes in each process, and memory_limit allows ",
              static_cast<std::size_t>(limit),
              ". Raise memory_limit, or use more ranks.");
      return limit - needed;
    }
  } // namespace

  AdaptiveRun::AdaptiveRun(const SolveCall &call,
                           const State &initial,
                           const ConstView scales)
    : RunContext(call)
    , initial(initial)
    , scales(scales)
    , spare_bytes(spare_bytes_of(*this))
  {
  }

  MatrixWeights<double>
  AdaptiveRun::matrix_of(const unsigned int derivative) const
  {
    if (derivative == order)
      return {1};
    if (derivative == 0)
      return {0, 1};
    MatrixWeights<double> damping{settings.mass_damping,
                                  settings.stiffness_damping};
    if (dofs.has_damping())
      damping.push_back(1);
    return damping;
  }

  Matrix
  AdaptiveRun::force(const unsigned int derivative, const ConstView u) const
  {
    if (derivative == 0 || derivative == order)
      return dofs.restricted(derivative == 0 ? stiffness_term : mass_term, u);
    const MatrixWeights<double> weights = matrix_of(derivative);
    Matrix sum(dofs.n_free(), u.n_columns);
    for (std::size_t term = 0; term < weights.size(); ++term)
      if (weights[term] != 0)
        add(weights[term], dofs.restricted(static_cast<Term>(term), u), sum);
    return sum;
  }

  void
  AdaptiveRun::note_state(const ConstView change, PeakNorms &peaks) const
  {
    Matrix u(change);
    peaks.change.include(dofs.magnitude(u));
    add(1, origin, u);
    peaks.state.include(dofs.magnitude(u));
  }

  ErrorScale
  AdaptiveRun::scale_of(const PeakNorms &peaks) const
  {
    // Many steps lose some last digits, however little they change.
    constexpr double digits_lost = 1e3;
    return {peaks, accuracy / digits_lost};
  }
} // namespace ParaDiag::internal
