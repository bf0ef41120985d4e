// All steps of a window in one space, on one real solver: the first remark of
// Kressner, Massei and Zhu, for forcing of low rank.

#include "methods/projection.h"

#include "linalg/dense.h"
#include "parallel/threads.h"
#include "settings/message.h"

#include <cmath>

namespace ParaDiag::internal
{
  namespace
  {
    constexpr double finest_compression = 16 * epsilon;

    /// Of the sum.
    double
    frobenius_norm(const Communicator &space,
                   const LowRank &first,
                   const LowRank &second)
    {
      const LowRank a{side_by_side(first.left, second.left),
                      stacked(first.right, second.right)};
      Matrix gram = inner_product(a.left, a.left);
      space.sum(gram);
      const Matrix time_gram = outer_product(a.right, a.right);
      return std::sqrt(std::abs(
        dot(gram.column(0), time_gram.column(0), a.rank() * a.rank())));
    }

    double
    choose_sigma(const Setup &setup)
    {
      if (setup.settings.projection_shift > 0)
        return 1 / setup.settings.projection_shift;
      // With the shift of a step, each step needs one vector for each pattern.
      if (const double rate = setup.lhs.equation.rates(0).front();
          setup.plan.is_last_resort && rate > 0 && std::isfinite(rate))
        return 1 / rate;
      // Convection keeps modes alive for longer than diffusion does, and forces
      // that follow the state are slower than its transients.
      return natural_sigma(setup.lhs.equation, setup.plan.window_length) *
             (setup.lhs.pencil.properties().symmetric ? 1 : 2) *
             (setup.plan.has_forces ? 3 : 1);
    }

    /// The shift of the pole for modes that ring, if the scheme has such.
    std::optional<double>
    choose_high_shift(const WindowEquation &equation, const std::size_t n_steps)
    {

      // Somewhat below, since the other pole leaves it the middle of the
      // spectrum too.
      const double shift = 0.7 * ringing_shift(equation, n_steps);
      if (equation.n_lags() == 1 && std::isfinite(shift) &&
          shift > 4 * equation.rates(0).front())
        return shift;
      return std::nullopt;
    }

    class Projection : public WindowSolver
    {
    public:
      Projection(Setup setup, const Supervisor &supervisor)
        : setup(std::move(setup))
        , supervisor(supervisor)
      {
      }

      Outcome
      solve(const Window &window) override
      {
        for (;;)
        {
          // Comes first, since forcing of high rank then costs no
          // factorisation.
          const Factored factored = compress(window);
          const auto *const load = std::get_if<FactoredLoad>(&factored);
          if (load == nullptr)
            return RankTooHigh();

          const Verifier &verifier = factorize();
          const Phase phase(lhs.clock, &Report::Times::krylov);
          const std::unique_ptr<Search> search =
            make_search(verifier, window, *load);
          if (!search->converge(supervisor))
            return BasisTooLarge{search->dimension()};
          if (window.reduction > 0 && uses_residuals(window))
            return search->accept({{}, 0, true, window.extent});
          const Verdict verdict = search->verdict(true);
          const bool compression_matters =
            !verdict.passed() && load->dropped.n_columns() > 0 &&
            compression_tolerance > finest_compression &&
            search->verdict(false).excess < std::max(1., verdict.excess / 2);
          if (compression_matters)
            compression_tolerance = std::max(
              finest_compression,
              compression_tolerance / (compression_margin * verdict.excess));
          else if (verdict.passed() || verdict.tolerable)
            return search->accept(verdict);
          else
            return Unverified{search->accept(verdict),
                              "Shorten the windows, or use Method::gmres or "
                              "Method::sequential."};
        }
      }

    private:
      /// Compression aims this far below what it may lose.
      static constexpr double compression_margin = 10;

      /// The least that a pattern of the forcing needs.
      static constexpr std::size_t vectors_per_pattern = 3;

      bool
      uses_residuals(const Window &window) const
      {
        return lhs.pencil.properties().definite_mass &&
               (lhs.solvers.iterative || window.variation != nullptr ||
                window.reduction > 0);
      }

      std::unique_ptr<Search>
      make_search(const Verifier &verifier,
                  const Window &window,
                  const FactoredLoad &load)
      {
        if (!uses_residuals(window))
          return make_krylov_search(verifier, window, load, high_shift,
                                    setup.plan.basis_capacity);
        const bool has_seed = window.guess != nullptr && window.guess->factors;
        if (!has_seed || !space)
        {
          space.emplace(verifier.estimator.op, setup.plan.basis_capacity,
                        window.variation);
          if (has_seed)
            space->extend(window.guess->factors->left.clone());
        }
        return make_residual_search(verifier, window, load, high_shift, *space);
      }

      Factored
      compress(const Window &window) const
      {

        // A basis that can span the whole space takes forcing of any rank.
        std::size_t max_rank = supervisor.max_rank;
        if (static_cast<double>(setup.plan.basis_capacity) <
            lhs.grid.space.sum(static_cast<double>(weights.size())))
          max_rank =
            std::min(max_rank, setup.plan.basis_capacity / vectors_per_pattern);
        return window.load.factored(
          {weights, compression_tolerance, max_rank, supervisor.reject_noise});
      }

      const Verifier &
      factorize()
      {
        if (!std::exchange(is_factorized, true) && high_shift &&
            lhs.solvers.thread_safe && available_threads() > 1)
        {
          // A second thread has time for the second pole, needed or not.
          const Phase phase(lhs.clock, &Report::Times::factorization);
          const auto prefetch = [&](const std::size_t i)
          {
            try
            {
              lhs.solvers.get(1, i == 0 ? sigma : 1 / *high_shift);
            }
            catch (const InvalidInput &)
            {
              // Comes again where the solver is needed.
            }
          };
          parallel_for(2, prefetch);
        }
        return setup.verifier(sigma);
      }

      const Setup setup;
      const Supervisor &supervisor;
      const WindowOperator &lhs = setup.lhs;
      const double sigma = choose_sigma(setup);
      const std::optional<double> high_shift =
        setup.plan.is_last_resort ?
          std::nullopt :
          choose_high_shift(lhs.equation, setup.plan.window_length);
      bool is_factorized = false;
      std::optional<GalerkinSpace> space;

      /// Of the rows of a load.
      const std::vector<double> weights =
        row_weights(lhs.pencil, lhs.grid, 1, sigma);

      /// Lowered if what the compression drops turns out to matter.
      double compression_tolerance =
        std::max(finest_compression,
                 setup.settings.tolerance / compression_margin);
    };
  } // namespace

  Search::Search(const Verifier &verifier,
                 const Window &window,
                 const FactoredLoad &load,
                 const std::optional<double> high_shift,
                 const bool is_judged)
    : verifier(verifier)
    , window(window)
    , load(load)
    , load_norm(is_judged ? frobenius_norm(lhs.grid.space,
                                           load.factors,
                                           start_terms(lhs, window)) :
                            0)
    , high_shift(high_shift)
  {
  }

  Verdict
  Search::verdict(const bool with_dropped)
  {
    const Phase phase(lhs.clock, &Report::Times::verification);
    if (remainder.n_columns() == 0)
      remainder = remainder_sketch();
    Defects all{defects.by_column.clone(), {}, defects.residual_norm};
    estimator.add_sketch(all, remainder.clone());
    if (with_dropped && load.dropped.n_columns() > 0)
      estimator.add_sketch(all, load.dropped.clone());
    return verifier.judge(window, all, course, load_norm);
  }

  Course
  Search::survey(const ConstView y,
                 const std::function<Matrix(ConstView)> &expand) const
  {
    const std::size_t s = lhs.equation.n_stages();
    Profile result(2, y.n_columns);
    std::size_t largest = s - 1;
    for (std::size_t j = 0; j < y.n_columns; ++j)
    {
      result(0, j) = result(1, j) = std::sqrt(squared_norm(y.columns(j, 1)));
      if (j % s == s - 1 && result(0, j) > result(0, largest))
        largest = j;
    }
    const double coordinates =
      result(0, largest) + std::numeric_limits<double>::min();
    const Matrix change = expand(y.columns(largest, 1));
    const Magnitude size = magnitude_of(lhs.grid.space, change);
    scale_rows({size.l2 / coordinates, size.max / coordinates}, result);
    return {std::move(result), extent_with(lhs.grid.space, window, change)};
  }

  bool
  Search::alternates(const ConstView courses) const
  {
    const std::size_t step = courses.n_rows * lhs.equation.n_stages();
    const std::size_t size = courses.n_rows * courses.n_columns;
    return high_shift && size > step &&
           dot(courses.data, courses.data + step, size - step) <
             -0.5 * squared_norm(courses);
  }

  const ShiftedSolver &
  Search::high_pole()
  {
    if (!high_solver)
    {
      const Phase phase(lhs.clock, &Report::Times::factorization);
      high_solver = lhs.solvers.get(*high_shift, 1);
    }
    return *high_solver;
  }

  std::unique_ptr<WindowSolver>
  make_projection(const Setup &setup, const Supervisor &supervisor)
  {
    return std::make_unique<Projection>(setup, supervisor);
  }
} // namespace ParaDiag::internal
