#include "benchmark/measure.h"

#include <deal.II/base/quadrature_lib.h>

#ifdef __GLIBC__
#include <malloc.h>
#endif

#include <fstream>
#include <thread>

namespace Benchmark
{
  namespace
  {
    double
    status_bytes(const std::string &key)
    {
      std::ifstream status("/proc/self/status");
      for (std::string line; std::getline(status, line);)
        if (line.rfind(key, 0) == 0)
          return 1024 * std::stod(line.substr(key.size()));
      throw std::runtime_error("Memory is measured through /proc/self/status, "
                               "which this system lacks.");
    }
  } // namespace

  Trace::Trace(const unsigned int n_steps)
    : n_steps(n_steps)
  {
  }

  StepCallback
  Trace::callback()
  {
    entries.clear();
    return [this](double /*t*/, const Vector &u, const unsigned int step)
    {
      if (step == 1 || step % std::max(1U, n_steps / 4) == 0)
        entries.insert(entries.end(), u.begin(), u.end());
      else
        for (std::size_t i = step % 97; i < u.size(); i += u.size() / 64 + 1)
          entries.push_back(u[i]);
    };
  }

  double
  Trace::distance(const Trace &other) const
  {
    if (entries.size() != other.entries.size() || entries.empty())
      return std::numeric_limits<double>::infinity();
    const Vector reference(other.entries.begin(), other.entries.end());
    Vector difference(entries.begin(), entries.end());
    difference -= reference;
    return difference.linfty_norm() / reference.linfty_norm();
  }

  Stepper
  stepper_of(const Case &problem, MPI_Comm time_communicator)
  {
    Stepper stepper =
      make_stepper(problem.model(), problem.data, time_communicator);
    if (problem.source)
    {
      stepper.right_hand_side = nullptr;
      stepper.add_source(problem.space->dof_handler<2>(), dealii::QGauss<2>(2),
                         *problem.source);
    }
    return stepper;
  }

  Timing
  time_stepper(const Case &problem,
               const StepCallback &output,
               MPI_Comm time_communicator)
  {
    Timing timing;
    timing.seconds = seconds_of(
      [&]
      {
        Stepper stepper = stepper_of(problem, time_communicator);
        stepper.output_step = output;
        timing.report = solve(stepper, problem.model(), problem.data.scheme);
      });
    return timing;
  }

  double
  median(std::vector<double> values)
  {
    std::sort(values.begin(), values.end());
    return (values[values.size() / 2] + values[(values.size() - 1) / 2]) / 2;
  }

  double
  median_of(const Options &options, const std::function<double()> &measure)
  {
    std::vector<double> values(options.n_repetitions);
    std::generate(values.begin(), values.end(), measure);
    return median(values);
  }

  PeakMemory
  peak_memory(const std::function<void()> &work)
  {
#ifdef __GLIBC__
    malloc_trim(0);
#endif

    constexpr int reset_peak = 5;
    std::ofstream("/proc/self/clear_refs") << reset_peak;
    const double before = status_bytes("VmRSS:");
    work();
    const double peak = status_bytes("VmHWM:");
    return {peak - before, peak};
  }

  void
  wait_asleep()
  {
    MPI_Request request = MPI_REQUEST_NULL;
    MPI_Ibarrier(MPI_COMM_WORLD, &request);
    for (int done = 0; done == 0; MPI_Test(&request, &done, MPI_STATUS_IGNORE))
      std::this_thread::sleep_for(std::chrono::milliseconds(2));
  }
} // namespace Benchmark
