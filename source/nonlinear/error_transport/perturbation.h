#pragma once

#include "time/schemes/symbol.h"

#include <deque>

namespace ParaDiag::internal
{
  /// The estimated error e of a run's last state, with as many earlier ones as
  /// the scheme looks back to.
  class Perturbation
  {
  public:
    /// Some past steps of the estimated error e: the means of e, and of the
    /// change N' e that it causes in the nonlinear term, over #count steps.
    /// Older entries are longer, so that a long memory stays cheap.
    struct Steps
    {
      Matrix state, term;
      std::size_t count = 1;
    };

    /// Has been @p start for as long as the scheme looks back. Its terms have
    /// @p n_parts.
    Perturbation(const Matrix &start, std::size_t n_lags, std::size_t n_parts);

    ConstView
    state() const
    {
      return past.front().state;
    }

    ConstView
    term() const
    {
      return past.front().term;
    }

    /// Appends a step, in which the ExtraTerms change by @p term.
    void
    push(Matrix state, Matrix term);

    /// Replaces the whole past by a constant one.
    void
    hold(const Matrix &state, const Matrix &term);

    /// Prepares the past of a second-order scheme with this @p gamma for a step
    /// that is @p ratio times as long: the mean state and the velocity of the
    /// last step stay. With a damping matrix a state has several @p n_blocks: x
    /// and its differences.
    void
    keep_velocity(double ratio, double gamma, std::size_t n_blocks);

    /// Adds @p x to the first rows of the last states, which changes no
    /// velocity.
    void
    displace(ConstView x);

    /// One @p part of the earlier steps, with the weights that @p symbol gives
    /// it in the next step. Of the terms, it takes this @p block of rows.
    Matrix
    weighted(const Symbol &symbol,
             Matrix Steps::*part,
             std::size_t block = 0) const;

    /// The recent size of each entry, which stays up while the entry changes
    /// its sign.
    Matrix envelope;

  private:
    std::size_t n_lags;

    /// The latest first.
    std::deque<Steps> past;
  };

  /// What has to be added to the @p defects of a step, so that they enlarge
  /// each row of its stages @p y. Otherwise they might cancel by chance, where
  /// the true errors do not.
  Matrix
  sign_alignment(ConstView y, ConstView defects);
} // namespace ParaDiag::internal
