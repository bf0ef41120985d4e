#include "nonlinear/error_transport/perturbation.h"

#include "base/linalg/dense.h"

#include <cmath>

namespace ParaDiag::internal
{
  namespace
  {
    /// What the envelope keeps of its size in a step.
    constexpr double fading = 0.9;

    /// So many entries of the past have each length. No multistep scheme looks
    /// further back.
    constexpr std::size_t n_of_each_length = 8;
  } // namespace

  Perturbation::Perturbation(const Matrix &start,
                             const std::size_t n_lags,
                             const std::size_t n_parts)
    : envelope(start.n_rows(), 1)
    , n_lags(std::max<std::size_t>(n_lags, 1))
  {
    // A long memory is of the changes from the start.
    const Matrix no_term(n_parts * start.n_rows(), 1);
    if (n_lags <= n_of_each_length)
      hold(start, no_term);
    else
      push(start.clone(), no_term.clone());
  }

  void
  Perturbation::push(Matrix state, Matrix term)
  {
    for (std::size_t i = 0; i < state.n_rows(); ++i)
      envelope(i, 0) = std::max(fading * envelope(i, 0), std::abs(state(i, 0)));
    past.push_front({std::move(state), std::move(term)});
    if (n_lags <= n_of_each_length && past.size() > n_lags)
      past.pop_back();
    for (std::size_t k = 0; k + n_of_each_length + 1 < past.size();
         k += n_of_each_length)
    {
      Steps &kept = past[k + n_of_each_length];
      const Steps &older = past[k + n_of_each_length + 1];
      if (older.count != past[k].count)
        break;
      add(1, older.state, kept.state);
      assign(0.5, kept.state, kept.state);
      kept.count *= 2;
      past.erase(past.begin() +
                 static_cast<std::ptrdiff_t>(k + n_of_each_length + 1));
    }
  }

  void
  Perturbation::hold(const Matrix &state, const Matrix &term)
  {
    push(state.clone(), term.clone());
    past.resize(1);
    while (past.size() < n_lags)
      past.push_back({state.clone(), term.clone()});
  }

  void
  Perturbation::keep_velocity(const double ratio,
                              const double gamma,
                              const std::size_t n_blocks)
  {
    if (n_blocks > 1)
    {
      const View state = past.front().state;
      const std::size_t n = state.n_rows / n_blocks;
      add((1 - gamma) * (ratio - 1), state.rows(n, n), state.rows(0, n));
      for (std::size_t i = 1; i < n_blocks; ++i)
        assign(std::pow(ratio, i), state.rows(i * n, n), state.rows(i * n, n));
      return;
    }
    for (const auto part : {&Steps::state, &Steps::term})
    {
      const Matrix change = difference(past[0].*part, past[1].*part);
      const Matrix second =
        difference(change, difference(past[1].*part, past.back().*part));
      add((1 - gamma) * (ratio - 1), change, past[0].*part);
      add(-gamma * (ratio - 1), change, past[1].*part);
      if (past.size() > 2)
      {
        // The second difference of the steps goes with the square of their
        // size.
        Matrix &oldest = past[2].*part;
        assign(ratio * ratio, second, oldest);
        add(2, past[1].*part, oldest);
        add(-1, past[0].*part, oldest);
      }
    }
  }

  void
  Perturbation::displace(const ConstView x)
  {
    for (std::size_t k = 0; k < std::min(past.size(), n_of_each_length); ++k)
      add(1, x, past[k].state.rows(0, x.n_rows));
  }

  Matrix
  Perturbation::weighted(const Symbol &symbol,
                         Matrix Steps::*const part,
                         const std::size_t block) const
  {
    Matrix sum(envelope.n_rows(), symbol.n_stages());
    std::size_t lag = 1;
    for (const Steps &steps : past)
    {
      for (std::size_t stage = 0; stage < symbol.n_stages(); ++stage)
      {
        double weight = 0;
        for (std::size_t k = 0; k < steps.count; ++k)
          weight += symbol.past(stage, lag + k);
        // A step of another rule may have left no term.
        if (weight != 0 && (steps.*part).n_columns() > 0)
          add(weight, (steps.*part).rows(block * sum.n_rows(), sum.n_rows()),
              sum.columns(stage, 1));
      }
      lag += steps.count;
    }
    return sum;
  }

  Matrix
  sign_alignment(const ConstView y, const ConstView defects)
  {
    // Less than all, so that a smooth defect keeps a mean where y changes its
    // sign.
    constexpr double aligned_share = 0.4;
    const std::size_t last = y.n_columns - 1;
    Matrix result(y.n_rows, y.n_columns, Pages::recycled);
    for (std::size_t j = 0; j <= last; ++j)
      for (std::size_t i = 0; i < y.n_rows; ++i)
        result(i, j) =
          std::signbit(y(i, last)) == std::signbit(defects(i, last)) ?
            0 :
            -(1 + aligned_share) * defects(i, j);
    return result;
  }
} // namespace ParaDiag::internal
