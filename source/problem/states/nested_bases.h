#pragma once

#include "base/linalg/matrix.h"

#include <functional>
#include <optional>
#include <vector>

namespace ParaDiag::internal
{
  /// Forms the steps of a low-rank solution X = W Y with few operations.
  /// Neighbouring steps span far fewer directions than a window does, so
  /// halves, quarters and so on get a basis of their own, made from that of a
  /// longer part, wherever that pays.
  class NestedBases
  {
  public:
    /// The most steps that one object takes.
    static constexpr std::size_t longest = 512;

    /// Plans the steps with coordinates @p y in vectors of the given @p
    /// lengths, to the @p loss relative to their size or, where they cancel, to
    /// the @p scale of the run.
    NestedBases(Matrix y,
                std::vector<double> lengths,
                double loss,
                double scale);

    /// Forms them all from W itself.
    explicit NestedBases(const Matrix &y);

    /// The most vectors that visit() holds at once.
    std::size_t
    n_vectors() const;

    using Expand = std::function<void(ConstView coordinates, View target)>;
    using Take = std::function<void(ConstView basis, ConstView coordinates)>;

    /// Hands all steps to @p take in order, as factors. @p expand multiplies by
    /// W.
    void
    visit(View storage, const Expand &expand, const Take &take) const;

  private:
    /// One matrix product, basis * #coordinates. It gives either steps, or a
    /// basis with fewer vectors that holds a part of the window, from which
    /// that part is cheaper to form.
    struct Product
    {
      /// First columns in the storage. W is no source, and steps have no
      /// target.
      std::optional<std::size_t> source, target;
      Matrix coordinates;
    };

    struct Part;

    /// Appends the cheapest way to a @p part, whose basis is that at @p source
    /// times @p directions.
    void
    plan(const Part &part,
         std::optional<std::size_t> source,
         ConstView directions);

    const std::size_t most_vectors;
    std::vector<Product> products;
  };
} // namespace ParaDiag::internal
