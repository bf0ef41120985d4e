#ifndef PARADIAG_BENCHMARK_MEASURE_H
#define PARADIAG_BENCHMARK_MEASURE_H

#include "benchmark/cases.h"

#include <deal.II/base/multithread_info.h>

namespace Benchmark
{
  struct Options
  {
    /// Mesh levels and halvings of the step count by which all problems are
    /// shrunk.
    unsigned int shrink = 0;
    unsigned int n_repetitions = 3;

    /// Of the loops in the section speed, which take most of its time.
    unsigned int n_loop_repetitions = 1;

    /// Only the rows whose name contains this.
    std::string rows;
    bool print_reports = false;

    bool
    selects(const std::string &row) const
    {
      return row.find(rows) != std::string::npos;
    }
    unsigned int
    level(const unsigned int refinements) const
    {
      return refinements > shrink + 1 ? refinements - shrink : 2;
    }
    unsigned int
    steps(const unsigned int n_steps) const
    {
      return std::max(std::min(n_steps, 16U), n_steps >> shrink);
    }
  };

  /// Some entries of every step and all entries of some steps, to compare two
  /// runs by.
  class Trace
  {
  public:
    explicit Trace(unsigned int n_steps);

    StepCallback
    callback();

    /// The largest difference, relative to the largest entry. Infinite if the
    /// steps differ.
    double
    distance(const Trace &other) const;

  private:
    unsigned int n_steps;
    std::vector<double> entries;
  };

  /// A solve from assembled matrices: construction, reinit() and solve()
  /// together.
  struct Timing
  {
    double seconds = 0;
    ParaDiag::Report report;
  };

  Timing
  time_stepper(const Case &problem,
               const StepCallback &output,
               MPI_Comm time_communicator = MPI_COMM_SELF);

  /// The stepper of that solve.
  Stepper
  stepper_of(const Case &problem, MPI_Comm time_communicator = MPI_COMM_SELF);

  double
  median(std::vector<double> values);

  /// The median of the values that @p measure returns in the repetitions.
  double
  median_of(const Options &options, const std::function<double()> &measure);

  /// The growth of the resident memory at its peak during @p work, and the peak
  /// itself, in bytes.
  struct PeakMemory
  {
    double growth, total;
  };

  PeakMemory
  peak_memory(const std::function<void()> &work);

  class ThreadLimit
  {
  public:
    explicit ThreadLimit(const unsigned int n_threads)
    {
      dealii::MultithreadInfo::set_thread_limit(n_threads);
    }
    ~ThreadLimit()
    {
      dealii::MultithreadInfo::set_thread_limit(outer);
    }
    ThreadLimit(const ThreadLimit &) = delete;
    ThreadLimit &
    operator=(const ThreadLimit &) = delete;

  private:
    const unsigned int outer = dealii::MultithreadInfo::n_threads();
  };

  /// A barrier that leaves the core idle. A spinning rank slows its
  /// neighbour.
  void
  wait_asleep();

  /// Hands the @p action the rows of speed() that the @p options select.
  void
  for_rows(const Options &options,
           const std::function<void(const std::string &name, Case)> &action);

  /// The sections, each a Markdown table on standard output.
  void
  speed(const Options &options);
  void
  laws(const Options &options);
  void
  response(const Options &options);
  void
  rivals(const Options &options);
  void
  accuracy(const Options &options);
  void
  reuse(const Options &options);
  void
  gradient(const Options &options);
  void
  overhead(const Options &options);
  void
  clusters(const Options &options);

  void
  methods(const Options &options);
  void
  parareal(const Options &options);
  void
  scaling(const Options &options);
  void
  threads(const Options &options);
  void
  ranks(const Options &options);
  void
  multigrid(const Options &options);

} // namespace Benchmark

#endif
