#pragma once

#include "base/linalg/belos.h"
#include "base/settings/work_counts.h"
#include "space/shifted/recycling_gcr.h"

#include <atomic>
#include <map>
#include <mutex>

namespace ParaDiag::internal
{
  class SolverCache;

  /// Solves with a M + b A, through a factorisation that others may share.
  class ShiftedSolver
  {
  public:
    /// Solves in place; a and b must be real. An iterative solver may stop at a
    /// relative residual of @p accuracy.
    void
    solve(View x, double accuracy = 0) const;

    void
    solve(Block<Complex> x) const;

  private:
    friend class SolverCache;

    /// The factors of M + ratio A, or of A if the ratio is infinite. They are
    /// either real or complex.
    struct Factors
    {
      Complex ratio;

      std::unique_ptr<Factorization<double>> real;
      std::unique_ptr<Factorization<Complex>> complex;

      /// The memory, counted in real factorisations.
      std::size_t
      size() const
      {
        return real ? 1 : 2;
      }
    };

    void
    solve_unscaled(View x, double accuracy = 0) const;

    SolverCache *cache = nullptr;
    std::shared_ptr<const Factors> factors;
    Complex scale;
    bool conjugated = false;
  };

  /// The solution for the right-hand side @p x, by any solver that works in
  /// place.
  template <typename Solver>
  Matrix
  solved(Solver &&solver, Matrix x)
  {
    solver.solve(x.view());
    return x;
  }

  enum class Retention
  {
    /// Kept for later windows and solves, as far as the capacity goes.
    keep,
    /// Freed with the last solver that uses it.
    discard
  };

  /// Makes and keeps the factorisations of a M + b A for one pencil. Pairs (a,
  /// b) that are multiples or conjugates of each other share one. As
  /// thread-safe as the pencil.
  class SolverCache
  {
  public:
    /// The cache of a small pencil of our own, whose solvers are trusted.
    explicit SolverCache(const Pencil &pencil);

    /// The cache of a run's pencil. Its first real and first complex solver in
    /// each run are put to the test, and every real one that is kept.
    SolverCache(
      const Pencil &pencil,
      const Communicator &space,
      std::shared_ptr<WorkCounts> counts = std::make_shared<WorkCounts>());

    ShiftedSolver
    get(Complex a, Complex b, Retention retention = Retention::keep);

    /// What was kept before yields to what is asked for from now on.
    void
    begin_run();

    /// Frees what was needed only before this @p step of the run. What is asked
    /// for from now on is needed until the step @p until.
    void
    move_on(std::size_t step, std::size_t until);

    /// Limits the factorisations that are kept. A complex one counts twice.
    void
    set_capacity(const std::size_t n_real_factorizations)
    {
      capacity = n_real_factorizations;
    }

    /// Frees what this run has not asked for.
    void
    drop_unused();

    const Pencil &pencil;
    const bool thread_safe = false;
    const bool iterative = false;
    const Communicator space;
    const std::shared_ptr<WorkCounts> counts = std::make_shared<WorkCounts>();

  private:
    using Factors = ShiftedSolver::Factors;

    /// A factorisation in the cache, and the step until which it is needed.
    struct Entry
    {
      std::shared_ptr<const Factors> factors;
      std::size_t needed_until = 0;
      bool in_use = true;
    };

    std::shared_ptr<const Factors>
    find(Complex ratio);
    std::shared_ptr<const Factors>
    factorize(Complex ratio);

    /// An approximate inverse of M + |ratio| A, which the ratios of about this
    /// @p magnitude share.
    RecyclingGcr::Preconditioner
    real_preconditioner(double magnitude);
    void
    store(const std::shared_ptr<const Factors> &factors);
    void
    drop_if(const std::function<bool(const Entry &)> &is_spent);

    /// Throws unless @p factors solve to rounding accuracy.
    void
    test(const Factors &factors) const;

    const bool is_tested = false;
    std::atomic<bool> real_is_trusted{false};
    std::atomic<bool> complex_is_trusted{false};

    std::mutex mutex;

    /// The kept factors, sorted by the magnitude of the ratio, since a
    /// circulant has thousands.
    std::multimap<double, Entry> entries;
    std::size_t n_held = 0;
    std::size_t needed_until = 0;
    bool has_unused = false;
    std::size_t capacity = std::numeric_limits<std::size_t>::max();
  };
} // namespace ParaDiag::internal
