#ifndef PARADIAG_EXAMPLES_RECORDER_H
#define PARADIAG_EXAMPLES_RECORDER_H

#include "common/console.h"
#include "common/discretization.h"
#include "common/stepper.h"

namespace Examples
{
  /// The parameters that all serial examples have.
  struct Options
  {
    void
    add_parameters(dealii::ParameterHandler &prm);

    Stepper::AdditionalData time_stepping;

    /// Empty for no files.
    std::string output_directory;
    bool compare = true;
  };

  /// Writes the steps for ParaView, and compares them with the plain loop's.
  class Recorder
  {
  public:
    using Writer =
      std::function<void(const Vector &u, const std::string &path)>;

    /// A plain loop with its name. Both are empty if there is none.
    struct Rival
    {
      std::string name;
      std::function<void(const StepCallback &)> run;
    };

    Recorder(const Vector &u0,
             const Options &options,
             Writer write_vtu,
             Rival rival);

    /// Against the plain loop of the model, if it has one for these settings.
    Recorder(const Discretization &space, const Options &options);

    void
    record(double t, const Vector &u, unsigned int step);

    /// Prints the report and, unless Ctrl-C has ended the run, the comparison
    /// up to its last step. Throws if the two answers differ by more than is
    /// promised.
    void
    finish(const ParaDiag::Report &report) const;

  private:
    const Options &options;
    const Writer write_vtu;
    const Rival rival;
    const double initial_size;
    const std::chrono::steady_clock::time_point start =
      std::chrono::steady_clock::now();
    double recording_seconds = 0;
    double last_norm = 0;
    std::vector<std::pair<double, std::string>> files;

    /// At most a few hundred of the steps.
    std::map<unsigned int, Vector> kept;
  };

} // namespace Examples

#endif
