// Speed and memory, each as a ratio to something that is measured in the same
// run.

#include "benchmark/measure.h"
#include "common/command_line.h"

#include <deal.II/base/mpi.h>

#include <iostream>

int
main(int argc, char **argv)
{
  const dealii::Utilities::MPI::MPI_InitFinalize mpi(
    argc, argv, dealii::numbers::invalid_unsigned_int);
  const std::map<std::string, void (*)(const Benchmark::Options &)>
    all_sections{{"speed", Benchmark::speed},
                 {"rivals", Benchmark::rivals},
                 {"accuracy", Benchmark::accuracy},
                 {"overhead", Benchmark::overhead},
                 {"scaling", Benchmark::scaling},
                 {"clusters", Benchmark::clusters},
                 {"threads", Benchmark::threads},
                 {"ranks", Benchmark::ranks},
                 {"multigrid", Benchmark::multigrid},
                 {"reuse", Benchmark::reuse},
                 {"gradient", Benchmark::gradient},
                 {"methods", Benchmark::methods},
                 {"parareal", Benchmark::parareal},
                 {"response", Benchmark::response},
                 {"laws", Benchmark::laws}};

  Benchmark::Options options;
  std::vector<std::string> sections{"speed"};
  dealii::ParameterHandler prm;
  prm.add_parameter(
    "Sections", sections,
    "speed: the defaults against the plain loop. laws: the same for a steel "
    "plate, whose loop assembles with FEValues. rivals: other loops on the "
    "first row. response: the longest silence of progress, and the wait after "
    "request_stop. accuracy: adaptive steps against IDA, and geometric ones "
    "against a loop. reuse: many solves by one stepper. gradient: against an "
    "adjoint loop. overhead: the paper's "
    "methods against their bare "
    "factorisations. clusters: the same with shared factorisations and "
    "without. "
    "methods: each named method against the loop, for equal and geometric "
    "steps. parareal: against its own propagator, under mpirun -np 2. "
    "scaling: time and memory at ten times the size. threads, ranks: from one "
    "core to two; ranks needs mpirun -np 2, and adds a forecast for clusters. "
    "multigrid: Backend::amg against a loop with multigrid or, under mpirun "
    "-np 2, from one space rank to two.",
    dealii::Patterns::List(dealii::Patterns::Selection(
      "speed|laws|response|rivals|accuracy|overhead|clusters|"
      "scaling|threads|ranks|multigrid|reuse|gradient|methods|parareal")));
  prm.add_parameter("Rows", options.rows,
                    "Only the rows whose name contains this.");
  prm.add_parameter("Repetitions", options.n_repetitions,
                    "Figures are medians of this many runs.",
                    dealii::Patterns::Integer(1));
  prm.add_parameter(
    "Loop repetitions", options.n_loop_repetitions,
    "The same for the plain loop and Method::sequential in speed.",
    dealii::Patterns::Integer(1));
  prm.add_parameter("Shrink", options.shrink,
                    "Coarsens the meshes and halves the steps this many times, "
                    "for a quick look.",
                    dealii::Patterns::Integer(0, 8));
  prm.add_parameter("Print reports", options.print_reports,
                    "Whether speed prints each Report too.");

  return Examples::run_example(
    argc, argv, "Measures paradiag, and prints Markdown tables.", prm,
    [&]
    {
      for (const std::string &section : sections)
      {
        all_sections.at(section)(options);
        if (dealii::Utilities::MPI::this_mpi_process(MPI_COMM_WORLD) == 0)
          std::cout << std::endl;
      }
    });
}
