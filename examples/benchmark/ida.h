#ifndef PARADIAG_BENCHMARK_IDA_H
#define PARADIAG_BENCHMARK_IDA_H

#include "common/model.h"

namespace Benchmark
{
  /// Whether deal.II comes with SUNDIALS 6.
  bool
  has_ida();

  /**
   * SUNDIALS' IDA as an expert would run it, from time 0 to the last of the @p
   * times, to which it interpolates: on CHOLMOD with one analysis, with factors
   * that are kept for each step size, and restarted at the ascending @p
   * switches of the sources. Returns its counts as text.
   */
  std::string
  run_ida(const Examples::Model &model,
          const std::vector<double> &times,
          std::vector<double> switches,
          double tolerance,
          const Examples::StepCallback &output);
} // namespace Benchmark

#endif
