#include "common/recorder.h"

#include "common/command_line.h"
#include "common/plain_loop.h"

#include <deal.II/base/data_out_base.h>

#include <filesystem>
#include <fstream>
#include <iomanip>
#include <iostream>

namespace Examples
{
  namespace
  {
    Recorder::Rival
    rival_of(const Model &model, const ParaDiag::Settings &settings)
    {
      if (!has_plain_loop(model, settings))
        return {};
      return {
        (settings.scheme.accuracy() > 0 ? "step doubling (" : "plain loop (") +
          LinearSolver::name_of_fastest(model) + ')',
        [&model, &settings](const StepCallback &output)
        { plain_loop(model, settings, output); }};
    }
  } // namespace

  void
  Options::add_parameters(dealii::ParameterHandler &prm)
  {
    prm.add_parameter(
      "Output directory", output_directory,
      "Where the .vtu and .pvd files go; none are written if empty.");
    prm.add_parameter(
      "Compare with plain loop", compare,
      "Whether to run the plain loop too, and compare time and answer.");
    prm.enter_subsection("Time stepping");
    time_stepping.add_parameters(prm);
    prm.leave_subsection();
  }

  Recorder::Recorder(const Discretization &space, const Options &options)
    : Recorder(
        space.model.u0,
        options,
        [&space](const Vector &u, const std::string &path)
        { space.write_vtu(u, path); },
        rival_of(space.model, options.time_stepping))
  {
  }

  Recorder::Recorder(const Vector &u0,
                     const Options &options,
                     Writer write_vtu,
                     Rival rival)
    : options(options)
    , write_vtu(std::move(write_vtu))
    , rival(std::move(rival))
    , initial_size(u0.linfty_norm())
  {
    std::cout << u0.size() << " unknowns, "
              << options.time_stepping.scheme.name() << '\n';
    if (!options.output_directory.empty())
      std::filesystem::create_directories(options.output_directory);
  }

  void
  Recorder::record(const double t, const Vector &u, const unsigned int step)
  {
    recording_seconds += seconds_of(
      [&]
      {
        const ParaDiag::Settings &settings = options.time_stepping;

        last_norm = u.l2_norm();
        if (options.compare && rival.run &&
            (step == n_steps_of(settings) ||
             std::uint64_t{step} * 256 >= kept.size() * n_steps_of(settings)))
          kept[step] = u;
        if (options.output_directory.empty())
          return;
        files.emplace_back(
          t, "solution-" +
               dealii::Utilities::int_to_string(
                 step, dealii::Utilities::needed_digits(n_steps_of(settings))) +
               ".vtu");
        write_vtu(u, options.output_directory + '/' + files.back().second);
      });
  }

  void
  Recorder::finish(const ParaDiag::Report &report) const
  {
    const double own_seconds =
      std::chrono::duration<double>(std::chrono::steady_clock::now() - start)
        .count() -
      recording_seconds;
    std::cout << '\n'
              << report << "\nnorm of the last state " << std::setprecision(8)
              << last_norm << '\n';
    if (!files.empty())
    {
      const std::string path = options.output_directory + "/solution.pvd";
      std::ofstream record(path);
      dealii::DataOutBase::write_pvd_record(record, files);
      std::cout << "\nOpen " << path << " in ParaView.\n";
    }
    if (!options.compare || was_interrupted)
      return;
    if (!rival.run)
    {
      std::cout << no_plain_loop;
      return;
    }

    double largest = initial_size;
    double difference = 0;
    struct EndOfRun
    {
    };
    const auto compare =
      [&](const double t, const Vector &u, const unsigned int step)
    {
      if (const auto match = kept.find(step); match != kept.end())
      {
        Vector gap = u;
        gap -= match->second;
        largest = std::max(largest, u.linfty_norm());
        difference = std::max(difference, gap.linfty_norm());
      }
      if (report.stopped &&
          t >= report.final_time - 1e-9 * std::abs(report.final_time))
        throw EndOfRun();
    };
    const double loop_seconds = seconds_of(
      [&]
      {
        try
        {
          rival.run(compare);
        }
        catch (const EndOfRun &)
        {
          // The rival need not go further than the stepper has.
        }
      });

    difference = difference == 0 ? 0 : difference / largest;
    const auto row =
      [](const std::string &name, const double value, const char *unit)
    {
      std::cout << std::left << std::setw(34) << name << std::setprecision(3)
                << value << unit << '\n';
    };
    std::cout << '\n';
    row("paradiag, without writing files", own_seconds, " s");
    row(rival.name, loop_seconds, " s");
    row("speed-up", loop_seconds / own_seconds, "");
    row("largest relative difference", difference, "");
    const ParaDiag::Settings &settings = options.time_stepping;
    if (!(difference <= std::max({100 * settings.tolerance,
                                  2 * settings.scheme.accuracy(), 1e-9})))
      throw std::runtime_error("The two answers differ by more than 100 times "
                               "the tolerance, or twice the accuracy.");
  }
} // namespace Examples
