#pragma once

#include "base/linalg/belos.h"
#include "base/linalg/dense.h"

#include <BelosMultiVec.hpp>
#include <BelosOperator.hpp>

namespace ParaDiag::internal
{
  /// Presents our dense blocks to Belos as its multivectors. Tpetra's would
  /// need Kokkos, use one thread in most builds, and in later releases stay in
  /// a pool after they are freed.
  class BelosVectors : public Belos::MultiVec<double>
  {
  public:
    using Base = Belos::MultiVec<double>;
    using Coefficients = Teuchos::SerialDenseMatrix<int, double>;

    /// A view of @p x, whose columns have the @p global_length over all @p
    /// ranks.
    BelosVectors(const Communicator &ranks,
                 const std::ptrdiff_t global_length,
                 const View x)
      : x(x)
      , ranks(ranks)
      , global_length(global_length)
    {
    }

    static View
    of(const Base &vectors)
    {
      return dynamic_cast<const BelosVectors &>(vectors).x;
    }

    Base *
    Clone(const int count) const override
    {
      return owning(Matrix(x.n_rows, count));
    }

    Base *
    CloneCopy() const override
    {
      return owning(Matrix(x));
    }

    Base *
    CloneCopy(const std::vector<int> &indices) const override
    {
      return owning(Matrix(part(indices)));
    }

    Base *
    CloneViewNonConst(const std::vector<int> &indices) override
    {
      return view(indices);
    }

    const Base *
    CloneView(const std::vector<int> &indices) const override
    {
      return view(indices);
    }

    std::ptrdiff_t
    GetGlobalLength() const override
    {
      return global_length;
    }

    int
    GetNumberVecs() const override
    {
      return static_cast<int>(x.n_columns);
    }

    void
    MvTimesMatAddMv(const double alpha,
                    const Base &a,
                    const Coefficients &b,
                    const double beta) override
    {
      multiply(of(a), block(b), x, alpha, beta);
    }

    /// Either of the two may be this.
    void
    MvAddMv(const double alpha,
            const Base &a,
            const double beta,
            const Base &b) override
    {
      const ConstView first = of(a);
      const ConstView second = of(b);
      for (std::size_t j = 0; j < x.n_columns; ++j)
        for (std::size_t i = 0; i < x.n_rows; ++i)
          x(i, j) = alpha * first(i, j) + beta * second(i, j);
    }

    void
    MvScale(const double alpha) override
    {
      assign(alpha, x, x);
    }

    void
    MvScale(const std::vector<double> &alpha) override
    {
      for (std::size_t j = 0; j < x.n_columns; ++j)
        assign(alpha[j], x.columns(j, 1), x.columns(j, 1));
    }

    void
    MvTransMv(const double alpha, const Base &a, Coefficients &b) const override
    {
      assign(alpha, inner_product(ranks, of(a), x), block(b));
    }

    void
    MvDot(const Base &a, std::vector<double> &b) const override
    {
      for (std::size_t j = 0; j < x.n_columns; ++j)
        b[j] = dot(of(a).column(j), x.column(j), x.n_rows);
      ranks.sum(as_column(b.data(), x.n_columns));
    }

    void
    MvNorm(std::vector<double> &norms,
           const Belos::NormType type) const override
    {
      if (type != Belos::TwoNorm)
        unused();
      MvDot(*this, norms);
      for (std::size_t j = 0; j < x.n_columns; ++j)
        norms[j] = std::sqrt(norms[j]);
    }

    void
    SetBlock(const Base &a, const std::vector<int> &indices) override
    {
      copy(of(a), part(indices));
    }

    void
    MvRandom() override
    {
      copy(random_matrix(x.n_rows, x.n_columns, ranks.rank()), x);
    }

    void
    MvInit(const double alpha) override
    {
      for (std::size_t j = 0; j < x.n_columns; ++j)
        std::fill_n(x.column(j), x.n_rows, alpha);
    }

    void
    MvPrint(std::ostream & /*out*/) const override
    {
      unused();
    }

  private:
    [[noreturn]] static void
    unused()
    {
      throw std::logic_error(
        "Belos asked for more of a vector than CG and GMRES need.");
    }

    static View
    block(const Coefficients &b)
    {
      return {b.values(), static_cast<std::size_t>(b.numRows()),
              static_cast<std::size_t>(b.numCols()),
              static_cast<std::size_t>(b.stride())};
    }

    View
    part(const std::vector<int> &indices) const
    {
      for (std::size_t j = 1; j < indices.size(); ++j)
        if (indices[j] != indices[j - 1] + 1)
          unused();
      return x.columns(indices.empty() ? 0 : indices[0], indices.size());
    }

    BelosVectors *
    owning(Matrix entries) const
    {
      auto *const result = new BelosVectors(ranks, global_length, entries);
      result->storage = std::make_shared<Matrix>(std::move(entries));
      return result;
    }

    BelosVectors *
    view(const std::vector<int> &indices) const
    {
      auto *const result =
        new BelosVectors(ranks, global_length, part(indices));
      result->storage = storage;
      return result;
    }

    const View x;
    const Communicator &ranks;
    const std::ptrdiff_t global_length;

    /// The entries; null for a view of someone else's block.
    std::shared_ptr<Matrix> storage;
  };

  /// A function y = Op x as an operator for Belos's solvers.
  class BelosOperator : public Belos::Operator<double>
  {
  public:
    explicit BelosOperator(LinearMap map)
      : map(std::move(map))
    {
    }

    void
    Apply(const BelosVectors::Base &x,
          BelosVectors::Base &y,
          Belos::ETrans /*mode*/) const override
    {
      map(BelosVectors::of(x), BelosVectors::of(y));
    }

  private:
    const LinearMap map;
  };
} // namespace ParaDiag::internal
