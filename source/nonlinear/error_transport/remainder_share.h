#pragma once

#include "space/pencils/pencil_products.h"

namespace ParaDiag::internal
{
  /// Measures how much a change x matters to an estimated error y, entry by
  /// entry, where x is what the Jacobian has missed of the true derivative in
  /// one step.
  ///
  /// The largest |x_i / y_i| would be set by entries that pass through zero or
  /// are damped at once, so the root mean square is taken. That could hide a
  /// small seed which grows unknown to the Jacobian. Entries that have kept
  /// growing by such changes therefore count in full.
  class RemainderShare
  {
  public:
    /// For the unknowns of this @p pencil. A measure that @p is_strict counts
    /// all entries in full.
    RemainderShare(const Pencil &pencil,
                   const Communicator &space,
                   bool is_strict);

    /// Takes note of a sample that stands for @p n_steps, in each of which @p x
    /// is added to the state @p y. The @p envelope holds the recent size of
    /// each entry.
    void
    observe(ConstView x, ConstView y, ConstView envelope, std::size_t n_steps);

    /// The share of the stages @p y that @p x makes. Collective.
    double
    operator()(ConstView x, ConstView y, ConstView envelope) const;

  private:
    Communicator space;
    bool is_strict;

    /// Zero for the unknowns without mass, which only follow the others.
    Matrix masses;

    /// For each entry, its size at the last sample, and the logarithm of the
    /// growth that it owes to the remainder.
    Matrix sizes, growth;
  };
} // namespace ParaDiag::internal
