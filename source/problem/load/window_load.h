#pragma once

#include "problem/load/compressed_loads.h"
#include "problem/load/forcing.h"
#include "problem/load/load_compression.h"
#include "problem/states/history.h"
#include "time/schemes/rules.h"

namespace ParaDiag::internal
{
  /**
   * The right-hand side of the next @p n_steps steps: the loads, minus the
   * terms of the boundary values and of the states before the window.
   *
   * All of these are taken as changes from one *steady* term f - A u, so that
   * an offset cancels there, once.
   */
  class WindowLoad : public Load
  {
  public:
    /// The user's loads are taken from @p kept, if that is given and holds
    /// them.
    WindowLoad(const WindowOperator &lhs,
               const StepRule &rule,
               const Forcing &forcing,
               const History &history,
               std::size_t n_steps,
               const CompressedLoads *kept = nullptr);

    Matrix
    dense() const override;
    Factored
    factored(const Compression &compression) const override;

    void
    keep_factors(Norms of_factors) const override;

    /// Gives up the loads that keep_factors() has kept, if any.
    std::optional<CompressedLoads>
    release_kept();

    /// Adds @p term to F.
    void
    add_term(const LowRank &term);

    /// The boundary values at all stages.
    Matrix boundary;

    /// The Window::load_error.
    Norms error;

  private:
    /// One way in which samples of a function of time enter a window's
    /// right-hand side: as factor * matrix * samples * B^T, where the symbol B
    /// holds weights of the scheme. A null matrix is the identity.
    struct Transfer
    {
      double factor;
      const SparseMatrix *matrix;
      const Symbol *symbol;
    };

    /// Loads or boundary values that have to be read at every stage of a
    /// window, since their spatial patterns are not known beforehand, with the
    /// matrices and weights by which they enter its right-hand side.
    struct SampledFunction
    {
      ColumnStream samples;
      std::vector<Transfer> paths;

      /// Whether it is f itself, whose offset belongs to the steady term.
      bool has_offset = false;
    };

    using Sampler = std::function<void(std::size_t column, StageTime, View)>;

    /// Samples a function with few rows at the ends of @p n_lags steps before
    /// the window, and then at all stages in it. The time ranks share that.
    Matrix
    sample_all(std::size_t n_rows,
               std::size_t n_lags,
               bool is_concurrent,
               const Sampler &sampler) const;

    /// samples * B^T
    Matrix
    weighted(const Symbol &symbol, ConstView samples) const;

    /// Whether the load weights look at f in the given column of its samples.
    bool
    needs_load(std::size_t column) const;

    /// The times of those columns.
    LoadTimes
    load_times() const;

    /// Adds a part patterns * amplitudes of the samples of f.
    void
    add_patterns(ConstView patterns, Matrix amplitudes);

    void
    add_sources();
    void
    add_loads(const CompressedLoads *kept);
    void
    add_boundary();
    void
    add_state_terms(ConstView lift);

    /// Subtracts the sample at the anchor from the stream, and adds it to @p
    /// sum.
    ColumnStream
    centred(const ColumnStream &stream, View sum) const;

    /// The term of a long memory, by steps.
    Matrix
    memory_term() const;

    const WindowOperator &lhs;
    const StepRule &rule;
    const Forcing &forcing;
    const CondensedSystem &dofs = forcing.dofs;
    const History &history;
    const std::size_t n_steps;
    const std::size_t s = rule.equation.n_stages();
    const std::size_t first_step = history.n_steps() + 1;
    const std::size_t n_load_lags = std::min(rule.load.n_lags(), first_step);

    /// The first column of the samples of f that is needed.
    std::size_t anchor = 0;

    /// F is the sum of these, whether it is asked for dense or in factors.
    Matrix steady, steady_factor;
    LowRank known;
    std::vector<SampledFunction> signals;

    /// What the last factored() has made of the user's loads, and whether that
    /// is to be kept.
    mutable std::optional<CompressedLoads> compressed;
    mutable bool is_kept = false;

    /// The changes of g in the window and before it.
    Matrix boundary_changes;

    /// The term of a long memory, by steps, and its weight.
    Matrix memory;
    const Symbol one{std::vector{1.}};
  };
} // namespace ParaDiag::internal
