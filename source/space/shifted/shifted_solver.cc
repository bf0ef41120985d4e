#include "space/shifted/shifted_solver.h"

#include "base/linalg/decompositions.h"
#include "base/linalg/dense.h"
#include "base/parallel/threads.h"
#include "base/settings/message.h"
#include "base/settings/monitor.h"
#include "space/pencils/iterative_solver.h"
#include "space/pencils/pencil_products.h"
#include "space/pencils/sparse_pencil.h"

namespace ParaDiag::internal
{
  namespace
  {
    /// Shifts this close differ by the rounding of the QZ algorithm.
    constexpr double same_shift = 64 * epsilon;

    /// Solves with M + @p ratio A by GCR with a real @p preconditioner, where
    /// the pencil has no complex solver.
    Factors<Complex>
    complex_iteration(const SolverCache &cache,
                      const Complex ratio,
                      const RecyclingGcr::Preconditioner &preconditioner)
    {
      // Waves need long cycles: as many directions as take 128 MB.
      const auto n_directions = static_cast<std::size_t>(std::clamp(
        4e6 / cache.space.max(static_cast<double>(cache.pencil.local_size())),
        10., 200.));
      return solver_from<Complex>(
        [&cache, ratio, preconditioner, n_directions](const Block<Complex> x)
        {
          for (std::size_t j = 0; j < x.n_columns; ++j)
          {
            Matrix parts = split(x.columns(j, 1));
            RecyclingGcr(cache.pencil, cache.space, 1, ratio, preconditioner, 0,
                         n_directions)
              .solve(parts);
            join(parts, x.columns(j, 1));
          }
        });
    }
  } // namespace

  void
  ShiftedSolver::solve_unscaled(const View x, const double accuracy) const
  {
    const auto solve_part = [&](const View part)
    {
      Monitor::poll();
      if (accuracy > 0 && cache->iterative)
        factors->real->solve_roughly(part, accuracy);
      else
        factors->real->solve(part);
    };
    cache->counts->n_solves += x.n_columns;
    if (x.n_columns == 1)
      solve_part(x);
    else if (x.n_columns > 1)
    {
      // Solvers copy what they are given, an iterative one a dozen times, so
      // wide blocks go in batches.
      constexpr std::size_t worth_threads = 4096; // entries
      const bool threaded =
        cache->thread_safe && x.n_rows * x.n_columns >= worth_threads;
      const std::size_t n_threads = threaded ? available_threads() : 1;
      const std::size_t width =
        std::max(1U, cache->pencil.properties().block_width);
      const std::size_t batch =
        width > 1 ?
          width :
          std::min<std::size_t>(cache->iterative ? 4 : 16,
                                (x.n_columns + n_threads - 1) / n_threads);
      parallel_for((x.n_columns + batch - 1) / batch,
                   [&](const std::size_t i) {
                     solve_part(x.columns(
                       i * batch, std::min(batch, x.n_columns - i * batch)));
                   },
                   threaded);
    }
  }

  void
  ShiftedSolver::solve(const View x, const double accuracy) const
  {
    solve_unscaled(x, accuracy);
    if (scale != 1.)
      assign(scale.real(), x, x);
  }

  void
  ShiftedSolver::solve(const Block<Complex> x) const
  {
    if (factors->real)
    {
      Matrix parts = split(x);
      solve_unscaled(parts);
      join(parts, x);
    }
    else
    {
      Monitor::poll();
      cache->counts->n_solves += x.n_columns;
      if (conjugated)
        conjugate(x);
      factors->complex->solve(x);
      if (conjugated)
        conjugate(x);
    }
    if (scale != 1.)
      scale_by(scale, x);
  }

  SolverCache::SolverCache(const Pencil &pencil)
    : pencil(pencil)
  {
  }

  SolverCache::SolverCache(const Pencil &pencil,
                           const Communicator &space,
                           std::shared_ptr<WorkCounts> counts)
    : pencil(pencil)
    , thread_safe(pencil.properties().thread_safe && space.size() == 1)
    , iterative(pencil.properties().iterative)
    , space(space)
    , counts(std::move(counts))
    , is_tested(true)
  {
  }

  // Stepping has no other check, and the error estimates rest on these solves.
  void
  SolverCache::test(const Factors &factors) const
  {
    // It looks at its true residual itself.
    if (dynamic_cast<const IterativeSolver *>(factors.real.get()) != nullptr)
      return;
    const std::size_t n = pencil.local_size();
    const bool is_stiffness = std::isinf(factors.ratio.real());
    const auto apply = [&](const ConstView x)
    {
      return is_stiffness ? apply_combination(pencil, 0, 1, x) :
                            apply_combination(pencil, 1, factors.ratio, x);
    };
    const auto norm = [&](const ConstView x) { return global_norm(space, x); };

    const Matrix start = random_vectors(space, n, factors.size(), 6);
    const Matrix rhs = apply(start);
    Matrix x = rhs.clone();
    if (factors.real)
      factors.real->solve(x);
    else
    {
      ComplexMatrix z(n, 1);
      join(x, z);
      factors.complex->solve(z);
      x = split(z);
    }
    const double error = norm(difference(apply(x), rhs)) / norm(rhs) /
                         std::max(1., norm(x) / norm(start));
    // Far above the rounding of a stable solver, and below any tolerance in
    // use.
    constexpr double largest_error = 1e-10;
    require(error <= largest_error,
            "The solver for a M + b A leaves a relative residual of ", error,
            ". A Pencil must solve to rounding accuracy, with the M and A that "
            "it applies, and needs reinit() after a change. For matrices, use "
            "another backend.");
  }

  ShiftedSolver
  SolverCache::get(const Complex a, const Complex b, const Retention retention)
  {
    Complex ratio = a == 0. ? infinity : b / a;
    if (std::abs(ratio.imag()) <= same_shift * std::abs(ratio.real()))
      ratio = ratio.real();

    ShiftedSolver solver;
    solver.cache = this;
    solver.scale = 1. / (a == 0. ? b : a);
    solver.conjugated = ratio.imag() < 0;
    if (solver.conjugated)
      ratio = std::conj(ratio);
    solver.factors = find(ratio);
    const bool is_new = !solver.factors;
    if (is_new)
      solver.factors = factorize(ratio);

    const bool is_real = solver.factors->real != nullptr;
    // Only a user's pencil can have changed since its factors were tested.
    const bool has_passed =
      is_real && !is_new &&
      dynamic_cast<const SparsePencil *>(&pencil) != nullptr;
    const bool stays = is_new && retention == Retention::keep;
    if (std::atomic<bool> &trusted =
          is_real ? real_is_trusted : complex_is_trusted;
        is_tested && !has_passed && (!trusted || (stays && is_real)))
    {
      test(*solver.factors);
      trusted = true;
    }
    if (stays)
      store(solver.factors);
    return solver;
  }

  std::shared_ptr<const SolverCache::Factors>
  SolverCache::factorize(const Complex ratio)
  {
    Monitor::poll();
    auto factors = std::make_shared<Factors>();
    factors->ratio = ratio;
    if (ratio.imag() != 0)
      factors->complex = pencil.factorize(Complex(1), ratio);
    else
      factors->real = std::isinf(ratio.real()) ?
                        pencil.factorize(0., 1.) :
                        pencil.factorize(1., ratio.real());
    const bool iterates = ratio.imag() != 0 && !factors->complex;
    if (iterates)
      factors->complex =
        complex_iteration(*this, ratio, real_preconditioner(std::abs(ratio)));
    require(
      factors->real || factors->complex,
      "Pencil::factorize returned no solver. Return one for all real factors.");

    counts->n_factorizations += iterates ? 0 : 1;
    return factors;
  }

  RecyclingGcr::Preconditioner
  SolverCache::real_preconditioner(const double magnitude)
  {
    const ShiftedSolver real =
      get(1, std::exp2(2 * std::round(std::log2(magnitude) / 2)));
    if (const auto *const own =
          dynamic_cast<const IterativeSolver *>(real.factors->real.get()))
      return [real, own](const View x, double /*accuracy*/)
      { own->preconditioner(Matrix(x), x); };
    // The real matrix is no closer than this to the complex one anyway.
    constexpr double accuracy = 0.01;
    return [real](const View x, double /*accuracy*/)
    { real.solve(x, accuracy); };
  }

  std::shared_ptr<const SolverCache::Factors>
  SolverCache::find(const Complex ratio)
  {
    const double tolerance =
      std::isfinite(ratio.real()) ? same_shift * std::abs(ratio) : 0;
    const std::lock_guard lock(mutex);
    const double key = std::abs(ratio);
    for (auto next = entries.lower_bound(key - 2 * tolerance);
         next != entries.end() && next->first <= key + 2 * tolerance; ++next)
    {
      Entry &entry = next->second;
      const Complex difference = entry.factors->ratio - ratio;
      if (entry.factors->ratio == ratio ||
          (std::abs(difference.real()) + std::abs(difference.imag()) <=
             tolerance &&
           (ratio.imag() == 0) == (entry.factors->real != nullptr)))
      {
        entry.in_use = true;
        entry.needed_until = std::max(entry.needed_until, needed_until);
        return entry.factors;
      }
    }
    return nullptr;
  }

  void
  SolverCache::store(const std::shared_ptr<const Factors> &factors)
  {
    const std::lock_guard lock(mutex);
    if (n_held + factors->size() > capacity)
      drop_unused();
    if (n_held + factors->size() > capacity)
      return;
    entries.emplace(std::abs(factors->ratio), Entry{factors, needed_until});
    n_held += factors->size();
  }

  void
  SolverCache::drop_if(const std::function<bool(const Entry &)> &is_spent)
  {
    for (auto next = entries.begin(); next != entries.end();)
      if (!is_spent(next->second))
        ++next;
      else
      {
        n_held -= next->second.factors->size();
        next = entries.erase(next);
      }
  }

  void
  SolverCache::drop_unused()
  {
    if (std::exchange(has_unused, false))
      drop_if([](const Entry &entry) { return !entry.in_use; });
  }

  void
  SolverCache::move_on(const std::size_t step, const std::size_t until)
  {
    needed_until = until;
    // M serves steps of every size.
    drop_if(
      [step](const Entry &entry)
      {
        return entry.in_use && entry.needed_until <= step &&
               entry.factors->ratio != 0.;
      });
  }

  void
  SolverCache::begin_run()
  {
    real_is_trusted = complex_is_trusted = false;
    has_unused = true;
    for (auto &pair : entries)
      pair.second = {pair.second.factors, 0, false};
    needed_until = 0;
  }
} // namespace ParaDiag::internal
