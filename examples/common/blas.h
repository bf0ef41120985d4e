#ifndef PARADIAG_EXAMPLES_BLAS_H
#define PARADIAG_EXAMPLES_BLAS_H

#include <complex>

// clang-format off
// NOLINTBEGIN(readability-identifier-naming, readability-named-parameter)
extern "C"
{
  using BlasComplex = std::complex<double>;

  void dgemv_(const char *, const int *, const int *, const double *,
              const double *, const int *, const double *, const int *,
              const double *, double *, const int *);
  void dgemm_(const char *, const char *, const int *, const int *, const int *,
              const double *, const double *, const int *, const double *,
              const int *, const double *, double *, const int *);
  void zgemm_(const char *, const char *, const int *, const int *, const int *,
              const BlasComplex *, const BlasComplex *, const int *,
              const BlasComplex *, const int *, const BlasComplex *,
              BlasComplex *, const int *);
  void zgees_(const char *, const char *, void *, const int *, BlasComplex *,
              const int *, int *, BlasComplex *, BlasComplex *, const int *,
              BlasComplex *, const int *, double *, int *, int *, std::size_t,
              std::size_t);
  void ztrsyl_(const char *, const char *, const int *, const int *,
               const int *, const BlasComplex *, const int *,
               const BlasComplex *, const int *, BlasComplex *, const int *,
               double *, int *, std::size_t, std::size_t);
}
// NOLINTEND(readability-identifier-naming, readability-named-parameter)
// clang-format on

#endif
