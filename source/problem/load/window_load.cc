#include "problem/load/window_load.h"

#include "base/linalg/dense.h"
#include "base/linalg/transposes.h"
#include "base/parallel/threads.h"

namespace ParaDiag::internal
{
  namespace
  {
    /// A rank that is far too high shows within so many columns.
    constexpr std::size_t most_recorded = 96;

    /// Adds factor * left * right to @p sum, without the terms that are zero.
    void
    append_terms(const Communicator &space,
                 LowRank &sum,
                 const double factor,
                 const ConstView left,
                 const ConstView right)
    {
      Matrix sizes(left.n_columns, 1);
      for (std::size_t j = 0; j < left.n_columns; ++j)
        sizes(j, 0) =
          squared_norm(right.rows(j, 1)) > 0 ? max_norm(left.columns(j, 1)) : 0;
      space.max(sizes);
      std::vector<std::size_t> terms;
      for (std::size_t j = 0; j < left.n_columns; ++j)
        if (sizes(j, 0) != 0)
          terms.push_back(j);

      const std::size_t rank = sum.rank();
      sum.left = padded(sum.left, left.n_rows, rank + terms.size());
      sum.right = padded(sum.right, rank + terms.size(), right.n_columns);
      for (std::size_t j = 0; j < terms.size(); ++j)
      {
        copy(left.columns(terms[j], 1), sum.left.columns(rank + j, 1));
        assign(factor, right.rows(terms[j], 1), sum.right.rows(rank + j, 1));
      }
    }

    Matrix
    applied(const SparseMatrix *matrix, const ConstView x)
    {
      return matrix != nullptr ? matrix->product(x) : Matrix(x);
    }
  } // namespace

  WindowLoad::WindowLoad(const WindowOperator &lhs,
                         const StepRule &rule,
                         const Forcing &forcing,
                         const History &history,
                         const std::size_t n_steps,
                         const CompressedLoads *const kept)
    : boundary(0, n_steps * rule.equation.n_stages())
    , lhs(lhs)
    , rule(rule)
    , forcing(forcing)
    , history(history)
    , n_steps(n_steps)
    , steady(dofs.n_free(), 1)
    , steady_factor(1, n_steps * s)
    , known{Matrix(dofs.n_free(), 0), Matrix(0, n_steps * s)}
  {
    const Phase phase(lhs.clock, &Report::Times::forcing);
    while (!needs_load(anchor))
      ++anchor;

    Matrix lift(dofs.n_full(), 1);
    dofs.add_lift(history.last_boundary_values, lift);
    Matrix u = dofs.prolongation.product(history.state);
    add(1, lift, u);
    assign(-1, dofs.restricted(stiffness_term, u), steady);
    // A consistent scheme gives a constant A u and a constant f the same
    // weights.
    const Matrix sums = rule.equation.stiffness.row_sums();
    for (std::size_t k = 0; k < n_steps; ++k)
      copy(sums, steady_factor.columns(k * s, s));

    add_state_terms(lift);
    if (forcing.source_patterns.n_columns() > 0)
      add_sources();
    if (forcing.has_loads())
      add_loads(kept);
    if (forcing.has_boundary)
      add_boundary();
    if (!history.memory.windows.empty())
    {
      memory = memory_term();
      SampledFunction &signal = signals.emplace_back();
      signal.samples = stream_of(memory, lhs.grid.mine(n_steps).first, n_steps);
      signal.paths = {{1, nullptr, &one}};
    }
  }

  void
  WindowLoad::add_term(const LowRank &term)
  {
    append_terms(lhs.grid.space, known, 1, term.left, term.right);
  }

  void
  WindowLoad::add_patterns(const ConstView patterns, Matrix amplitudes)
  {
    const Matrix offset(amplitudes.columns(anchor, 1));
    multiply(patterns, offset, steady, 1, 1);
    add(-1, repeated(offset, amplitudes.n_columns()), amplitudes);
    append_terms(lhs.grid.space, known, 1, patterns,
                 weighted(rule.load, amplitudes));
  }

  void
  WindowLoad::add_sources()
  {
    const ConstView patterns = forcing.source_patterns;
    add_patterns(patterns, sample_all(patterns.n_columns, n_load_lags,
                                      forcing.is_concurrent,
                                      [&](const std::size_t column,
                                          const StageTime at, const View values)
                                      {
                                        if (needs_load(column))
                                          forcing.amplitudes(at, values);
                                      }));
  }

  LoadTimes
  WindowLoad::load_times() const
  {
    LoadTimes times(n_load_lags + n_steps * s);
    for (std::size_t j = 0; j < times.size(); ++j)
      if (needs_load(j))
        times[j] = rule.time_of_column(first_step, j, n_load_lags);
    return times;
  }

  void
  WindowLoad::add_loads(const CompressedLoads *const kept)
  {
    const LoadTimes times = load_times();
    if (kept != nullptr &&
        std::any_of(times.begin(), times.end(),
                    [&](const auto &time) { return kept->holds(time); }))
      error = kept->error;
    if (std::optional<Matrix> amplitudes =
          kept != nullptr ? kept->amplitudes(times) : std::nullopt)
    {
      add_patterns(kept->patterns(), std::move(*amplitudes));
      return;
    }
    const auto fill = [this, times, kept](const auto &columns, const View f)
    {
      LoadTimes wanted;
      for (const std::size_t column : columns)
        wanted.push_back(kept != nullptr && kept->holds(times[column]) ?
                           std::nullopt :
                           times[column]);
      forcing.loads(wanted, f);
      for (std::size_t j = 0; j < columns.size(); ++j)
        if (times[columns[j]] && !wanted[j])
          kept->read(*times[columns[j]], f.columns(j, 1));
    };
    ColumnStream samples{dofs.n_free(), times.size(), fill, {}, true};
    signals.push_back({std::move(samples), {{1, nullptr, &rule.load}}, true});
  }

  void
  WindowLoad::add_boundary()
  {
    boundary =
      sample_all(dofs.n_boundary(), 0, forcing.is_boundary_concurrent(),
                 [&](std::size_t /*column*/, const StageTime at, const View g)
                 { forcing.boundary(at, g); });
    const ConstView past = history.boundary_values;
    const std::size_t n_lags = std::min(rule.boundary.n_lags(), past.n_columns);
    boundary_changes =
      side_by_side(past.columns(past.n_columns - n_lags, n_lags), boundary);
    add(-1,
        repeated(history.last_boundary_values, boundary_changes.n_columns()),
        boundary_changes);
    if (lhs.grid.space.max(max_norm(boundary_changes)) == 0)
      return;
    SampledFunction &signal = signals.emplace_back(SampledFunction{
      stream_of(boundary_changes, 0, boundary_changes.n_columns()), {}});
    signal.samples.offset = history.last_boundary_values;
    const std::array symbols{&rule.boundary.mass, &rule.boundary.stiffness,
                             &rule.damping};
    for (std::size_t term = 0; term < dofs.boundary_terms.size(); ++term)
      signal.paths.push_back(
        {-1, &dofs.boundary_terms[term], symbols.at(term)});
  }

  ColumnStream
  WindowLoad::centred(const ColumnStream &stream, const View sum) const
  {
    const auto offset = std::make_shared<Matrix>(stream.n_rows, 1);
    if (const Range mine = lhs.grid.mine(stream.n_columns);
        mine.first <= anchor && anchor < mine.end())
      stream.fill({anchor}, *offset);
    lhs.grid.time.sum(*offset);
    add(1, *offset, sum);
    return {stream.n_rows, stream.n_columns,
            [&stream, offset](const auto &columns, const View f)
            {
              stream.fill(columns, f);
              add(-1, repeated(*offset, f.n_columns), f);
            },
            *offset, stream.is_costly};
  }

  Matrix
  WindowLoad::sample_all(const std::size_t n_rows,
                         const std::size_t n_lags,
                         const bool is_concurrent,
                         const Sampler &sampler) const
  {
    Matrix samples(n_rows, n_lags + n_steps * s);
    const Range mine = lhs.grid.mine(samples.n_columns());
    const auto take = [&](const std::size_t j)
    {
      sampler(mine.first + j,
              rule.time_of_column(first_step, mine.first + j, n_lags),
              samples.columns(mine.first + j, 1));
    };
    lhs.grid.space.together([&]
                            { parallel_for(mine.count, take, is_concurrent); });
    lhs.grid.time.sum(samples);
    return samples;
  }

  Matrix
  WindowLoad::weighted(const Symbol &symbol, const ConstView samples) const
  {
    const std::size_t n_lags = samples.n_columns - n_steps * s;
    Matrix result = symbol.applied_to(samples.columns(n_lags, n_steps * s));
    symbol.add_history(1, samples.columns(0, n_lags), result);
    return result;
  }

  bool
  WindowLoad::needs_load(const std::size_t column) const
  {
    return n_load_lags > 0 ||
           squared_norm(rule.load.leading().columns(column % s, 1)) > 0;
  }

  void
  WindowLoad::add_state_terms(const ConstView lift)
  {
    // The states that the run starts from are used as given, whatever their
    // constrained entries are.
    const LongMemory &past = history.memory;
    Matrix mismatch(dofs.n_full(), 0);
    if (past.n_steps < rule.boundary.n_lags())
    {
      mismatch = difference(
        *past.origin, dofs.prolongation.product(dofs.free_part(*past.origin)));
      add(-1, repeated(lift, mismatch.n_columns()), mismatch);
    }

    const auto add_part =
      [&](const Term term, const Symbol &symbol, const Symbol &on_lift)
    {
      if (mismatch.n_columns() > 0)
      {
        Matrix time_factor(mismatch.n_columns(), n_steps * s);
        if (rule.subtracts_initial_state && term == mass_term)
          assign(-1, weighted(on_lift, ones(1, past.n_steps + n_steps)),
                 time_factor);
        else
          on_lift.add_history(1, identity(mismatch.n_columns()), time_factor,
                              past.n_steps);
        append_terms(lhs.grid.space, known, -1, dofs.restricted(term, mismatch),
                     time_factor);
      }
      // The last of the recent states is zero.
      const ConstView states =
        history.recent.columns(0, history.recent.n_columns() - 1);
      if (rule.equation.has_long_memory || symbol.n_lags() < 2 ||
          states.n_columns == 0)
        return;

      Matrix time_factors(states.n_columns, n_steps * s);
      symbol.add_history(1, identity(states.n_columns), time_factors, 1);
      append_terms(lhs.grid.space, known, -1,
                   dofs.restricted(term, dofs.prolongation.product(states)),
                   time_factors);
    };
    add_part(mass_term, rule.equation.mass, rule.boundary.mass);
    add_part(stiffness_term, rule.equation.stiffness, rule.boundary.stiffness);
    if (dofs.has_damping())
      add_part(damping_term, rule.damping, rule.damping);
  }

  Matrix
  WindowLoad::memory_term() const
  {
    const Symbol &weights = rule.equation.mass;
    const Range rows = lhs.grid.mine(dofs.n_free());
    const Matrix drift =
      difference(history.state, dofs.free_part(*history.memory.origin));
    Matrix sums(rows.count, n_steps);
    multiply(drift.rows(rows.first, rows.count),
             weights.applied_to(ones(1, n_steps)), sums, -1);

    std::size_t gap = history.memory.n_steps;
    for (const auto &past : history.memory.windows)
    {
      gap -= past->boundary_values.n_columns();
      if (const std::optional<LowRank> &factors = past->factors)
      {
        Matrix time_factors(factors->rank(), n_steps);
        weights.add_history(1, factors->right, time_factors, gap);
        multiply(factors->left.rows(rows.first, rows.count), time_factors, sums,
                 -1, 1);
      }
      else
        weights.add_history(-1, past->by_rows, sums, gap);
    }
    sums = to_steps(lhs.grid, std::move(sums), dofs.n_free(), 1);
    Matrix result(sums.n_rows(), sums.n_columns());
    lhs.pencil.apply_mass(sums, result);
    return result;
  }

  Matrix
  WindowLoad::dense() const
  {
    const Phase phase(lhs.clock, &Report::Times::forcing);
    const Range mine = lhs.grid.mine(n_steps);
    const auto own = [&](const ConstView x)
    { return x.columns(mine.first * s, mine.count * s); };
    Matrix f = product(side_by_side(known.left, steady),
                       stacked(own(known.right), own(steady_factor)));
    for (const SampledFunction &signal : signals)
    {
      const ColumnStream &stream = signal.samples;
      // This time rank's stages, after the states that they look back to.
      const std::size_t n_before = stream.n_columns - n_steps * s;
      std::size_t n_lags = 0;
      for (const Transfer &path : signal.paths)
        n_lags = std::max(n_lags, path.symbol->n_lags());
      std::vector<std::size_t> columns;
      for (std::size_t back = std::min(n_lags, n_before + mine.first); back > 0;
           --back)
        columns.push_back(back > mine.first ?
                            n_before + mine.first - back :
                            n_before + (mine.first - back) * s + s - 1);
      n_lags = columns.size();
      for (std::size_t j = mine.first * s; j < mine.end() * s; ++j)
        columns.push_back(n_before + j);
      Matrix samples(stream.n_rows, columns.size());
      stream.fill(columns, samples);

      for (const auto &[factor, matrix, whole] : signal.paths)
      {
        const Symbol share =
          whole->is_unequal() ? whole->from_step(mine.first) : Symbol();
        const Symbol *const symbol = whole->is_unequal() ? &share : whole;
        Matrix sum(matrix != nullptr ? stream.n_rows : 0, f.n_columns());
        const View target = matrix != nullptr ? sum : f;
        symbol->add_product(factor, samples.columns(n_lags, f.n_columns()),
                            target);
        symbol->add_history(factor, samples.columns(0, n_lags), target);
        if (matrix != nullptr)
          matrix->add_to(1, sum, f);
      }
    }
    return f;
  }

  Factored
  WindowLoad::factored(const Compression &compression) const
  {
    const Phase phase(lhs.clock, &Report::Times::forcing);
    // For boundary values, where differentiation in time amplifies what is
    // dropped.
    const Compression fine{{},
                           std::max(16 * epsilon, 1e-3 * compression.tolerance),
                           compression.max_rank,
                           compression.reject_noise};
    FactoredLoad result{{known.left.clone(), known.right.clone()},
                        Matrix(dofs.n_free(), 0)};
    Matrix offset = steady.clone();
    for (const SampledFunction &signal : signals)
    {
      const bool keeps =
        signal.samples.is_costly && compression.max_kept_rank > 0;
      // Time ranks read different columns, and have to keep the same.
      RecordedStream first(
        signal.samples, keeps && lhs.grid.time.size() == 1 ?
                          std::min(most_recorded, compression.max_kept_rank) :
                          0);
      const ColumnStream stream =
        signal.has_offset ? centred(first.stream, offset) : first.stream;
      const Factored factored =
        compress(lhs.grid, stream,
                 signal.paths.front().matrix != nullptr ? fine : compression);
      const auto *const part = std::get_if<FactoredLoad>(&factored);
      if (part == nullptr)
      {
        if ((is_kept = !first.columns.empty()))
        {
          const LoadTimes all = load_times();
          LoadTimes times;
          for (const std::size_t column : first.columns)
            times.push_back(all[column]);
          compressed.emplace(times,
                             Matrix(first.values.columns(0, times.size())));
        }
        return RankTooHigh();
      }
      if (keeps)
        compressed.emplace(load_times(), part->factors, stream.offset);
      result.dropped =
        padded(result.dropped, dofs.n_free(), part->dropped.n_columns());
      for (const auto &[factor, matrix, symbol] : signal.paths)
      {
        append_terms(lhs.grid.space, result.factors, factor,
                     applied(matrix, part->factors.left),
                     weighted(*symbol, part->factors.right));
        add(symbol->norm(), applied(matrix, part->dropped), result.dropped);
      }
    }
    append_terms(lhs.grid.space, result.factors, 1, offset, steady_factor);
    return result;
  }

  void
  WindowLoad::keep_factors(const Norms of_factors) const
  {
    if ((is_kept = compressed.has_value()))
      compressed->error = of_factors;
  }

  std::optional<CompressedLoads>
  WindowLoad::release_kept()
  {
    return std::exchange(is_kept, false) ? std::move(compressed) : std::nullopt;
  }
} // namespace ParaDiag::internal
