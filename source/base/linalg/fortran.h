#pragma once

// The BLAS and LAPACK routines in use. Fortran passes the length of each
// string as a hidden last argument.

#include "base/linalg/matrix.h"
#include "base/settings/message.h"

namespace ParaDiag::internal
{
  // clang-format off
  // NOLINTBEGIN(readability-identifier-naming, readability-named-parameter)
  extern "C"
  {
    void dgemm_(const char *, const char *, const int *, const int *,
                const int *, const double *, const double *, const int *,
                const double *, const int *, const double *, double *,
                const int *, std::size_t, std::size_t);
    void dgemv_(const char *, const int *, const int *, const double *,
                const double *, const int *, const double *, const int *,
                const double *, double *, const int *, std::size_t);
    void zgemm_(const char *, const char *, const int *, const int *,
                const int *, const Complex *, const Complex *, const int *,
                const Complex *, const int *, const Complex *, Complex *,
                const int *, std::size_t, std::size_t);
    void dgesv_(const int *, const int *, double *, const int *, int *,
                double *, const int *, int *);
    void zgesv_(const int *, const int *, Complex *, const int *, int *,
                Complex *, const int *, int *);
    void dsyevd_(const char *, const char *, const int *, double *,
                 const int *, double *, double *, const int *, int *,
                 const int *, int *, std::size_t, std::size_t);
    void dgesvd_(const char *, const char *, const int *, const int *,
                 double *, const int *, double *, double *, const int *,
                 double *, const int *, double *, const int *, int *,
                 std::size_t, std::size_t);
    void zgeev_(const char *, const char *, const int *, Complex *,
                const int *, Complex *, Complex *, const int *, Complex *,
                const int *, Complex *, const int *, double *, int *,
                std::size_t, std::size_t);
    void zgees_(const char *, const char *, void *, const int *, Complex *,
                const int *, int *, Complex *, Complex *, const int *,
                Complex *, const int *, double *, int *, int *, std::size_t,
                std::size_t);
    void zgges_(const char *, const char *, const char *, void *, const int *,
                Complex *, const int *, Complex *, const int *, int *,
                Complex *, Complex *, Complex *, const int *, Complex *,
                const int *, Complex *, const int *, double *, int *, int *,
                std::size_t, std::size_t, std::size_t);
  }
  // NOLINTEND(readability-identifier-naming, readability-named-parameter)
  // clang-format on

  /// BLAS wants a leading dimension of at least one, even for an empty block.
  template <typename Number>
  int
  leading_dimension(const Block<Number> x)
  {
    return to_int(std::max({x.stride, x.n_rows, std::size_t{1}}));
  }

  /// c = factor * op_a(a) * op_b(b) + keep * c by GEMM, with its letters N, T
  /// and C.
  template <typename Number>
  void
  blas_gemm(const char op_a,
            const char op_b,
            const Number factor,
            const Block<const Number> a,
            const Block<const Number> b,
            const Number keep,
            const Block<Number> c)
  {
    const int m = to_int(c.n_rows);
    const int n = to_int(c.n_columns);
    const int k = to_int(op_a == 'N' ? a.n_columns : a.n_rows);
    const int lda = leading_dimension(a);
    const int ldb = leading_dimension(b);
    const int ldc = leading_dimension(c);
    constexpr std::size_t index = std::is_same_v<Number, double> ? 0 : 1;
    const auto gemm = std::get<index>(std::pair(&dgemm_, &zgemm_));
    gemm(&op_a, &op_b, &m, &n, &k, &factor, a.data, &lda, b.data, &ldb, &keep,
         c.data, &ldc, 1, 1);
  }
} // namespace ParaDiag::internal
