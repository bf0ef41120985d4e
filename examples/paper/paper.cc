// The tables of Kressner, Massei and Zhu, "Improved ParaDiag via low-rank
// updates and interpolation", from this library and with the paper's
// parameters.

#include "common/command_line.h"
#include "common/discretization.h"
#include "common/fractional_pencil.h"
#include "common/interval.h"
#include "common/plain_loop.h"
#include "common/stepper.h"

#include <iomanip>
#include <iostream>

namespace
{
  using namespace Examples;
  using Data = Stepper::AdditionalData;
  using ParaDiag::Method;
  using ParaDiag::Report;
  using ParaDiag::Scheme;
  using ParaDiag::Shifts;
  using Sizes = std::vector<unsigned int>;
  constexpr double pi = dealii::numbers::PI;

  struct Column
  {
    std::string name;
    Data data;
  };

  /// The paper's choices for one of its problems.
  struct Setup
  {
    Scheme scheme;
    double final_time = 1;
    double alpha = 1;
    double rho = 5e-4;
    unsigned int n_points = 2;
    std::vector<std::pair<std::string, Shifts>> shifts{
      {"EK", Shifts::extended_krylov},
      {"2DISCS", Shifts::two_discs},
      {"EDS", Shifts::equidistributed},
      {"ZOL-DI(4)", Shifts::zolotarev_cyclic}};

    /// Whether the last of those shifts are also given to ADI.
    bool has_adi = false;

    Data
    defaults(const unsigned int n_steps) const
    {
      Data data;
      data.scheme = scheme;
      data.final_time = final_time;
      data.n_steps = n_steps;
      return data;
    }

    std::vector<Column>
    columns(const unsigned int n_steps) const
    {
      Data data = defaults(n_steps);
      data.steps_per_window = n_steps;
      data.alpha = alpha;
      data.rho = rho;
      data.n_interpolation_points = n_points;
      data.cluster_frequencies = false;
      std::vector<Column> result;
      const auto add = [&](const std::string &name, const Method method)
      {
        data.method = method;
        result.push_back({name, data});
      };
      add("PGMRES", Method::gmres);
      add("Ev-Int", Method::interpolation);
      for (const auto &[name, family] : shifts)
      {
        data.shifts = family;
        add(name, Method::low_rank_update);
      }
      if (has_adi)
      {
        data.correction = ParaDiag::Correction::adi;
        add("ADI(4)", Method::low_rank_update);
      }
      result.push_back({"automatic", defaults(n_steps)});
      return result;
    }
  };

  void
  print_table(const std::string &title,
              const Setup &setup,
              const unsigned int n_steps,
              const std::function<Report(const Data &)> &solve,
              const std::function<void(const Data &)> &loop)
  {
    const std::vector<Column> columns = setup.columns(n_steps);
    std::vector<Report> reports(columns.size());
    std::cout << "\n| " << title << ", " << n_steps << " steps |";
    std::string rule = "|---|--:|";
    for (std::size_t j = 0; j < columns.size(); ++j)
    {
      const double seconds =
        seconds_of([&] { reports[j] = solve(columns[j].data); });
      reports[j].time.total = seconds;
      std::cout << ' ' << columns[j].name << " |";
      rule += "--:|";
    }
    std::cout << " plain loop |\n" << rule << '\n' << std::setprecision(2);

    // Zero stands for a figure that the method does not have.
    const auto row =
      [&](const char *name, const auto &figure, const double of_loop = 0)
    {
      const auto cell = [](const auto value)
      { (value > 0 ? std::cout << ' ' << value : std::cout) << " |"; };
      std::cout << "| " << name << " |";
      for (const Report &report : reports)
        cell(figure(report));
      cell(of_loop);
      std::cout << std::endl;
    };
    row(
      "time (s)", [](const Report &r) { return r.time.total; },
      seconds_of([&] { loop(setup.defaults(n_steps)); }));
    row("Res", [](const Report &r) { return r.residual; });
    row("iterations or d", [](const Report &r) { return r.n_iterations; });
    row("Dim", [](const Report &r) { return r.basis_size; });
    row("Dim in time", [](const Report &r) { return r.time_basis_size; });
    row("rk", [](const Report &r) { return r.rank; });
    row("correction (%)",
        [](const Report &r)
        {
          return r.method == Method::low_rank_update ?
                   std::lround(100 * r.time.krylov / r.time.total) :
                   0;
        });
  }

  void
  print_tables(const std::string &name,
               const Setup &setup,
               const Model &model,
               const Sizes &step_counts)
  {
    const auto with_stepper = [&](const Data &data)
    {
      Stepper stepper = make_stepper(model, data);
      stepper.output_step = ignore_step;
      return solve(stepper, model, data.scheme);
    };
    for (const unsigned int n_steps : step_counts)
      print_table(name + ", n = " + std::to_string(model.mass.m()), setup,
                  n_steps, with_stepper,
                  [&](const Data &data)
                  { plain_loop(model, data, ignore_step); });
  }

  void
  interpolation_table(const unsigned int n)
  {
    const auto model = swinging_source(n);
    std::cout << "\n| Res of Ev-Int, n = nt = " << n
              << " | d = 1 | d = 2 | d = 3 | d = 4 |\n|---|--:|--:|--:|--:|\n"
              << std::setprecision(2);
    Data data;
    data.method = Method::interpolation;
    data.n_steps = data.steps_per_window = n;
    // So loose that d is not doubled.
    data.tolerance = 1;
    for (const double rho : {1., 1e-2, 1e-4, 1e-6, 1e-8, 1e-10})
    {
      std::cout << "| rho = " << (data.rho = rho) << " |";
      for (data.n_interpolation_points = 1; data.n_interpolation_points <= 4;
           ++data.n_interpolation_points)
      {
        Stepper stepper = make_stepper(*model, data);
        std::cout << ' ' << solve(stepper, *model, data.scheme).residual
                  << " |";
      }
      std::cout << std::endl;
    }
  }

  void
  space_fractional_tables(const unsigned int m, const Sizes &step_counts)
  {
    const FractionalPencil pencil(m);
    const auto with_stepper = [&](const Data &data)
    {
      Stepper stepper(data);
      stepper.reinit(pencil);
      stepper.right_hand_side = [&](const double t, Vector &f)
      { pencil.load(t, f); };
      stepper.output_step = ignore_step;
      Vector u(pencil.local_size());
      return stepper.solve(u);
    };
    for (const unsigned int n_steps : step_counts)
      print_table("fractional in space, n = " + std::to_string(m * m),
                  {Scheme(), 5}, n_steps, with_stepper,
                  [&](const Data &data)
                  { pencil.plain_loop(data, ignore_step); });
  }

  /// @p level 5 and 6 are the paper's two sizes.
  void
  print(const std::string &table,
        const unsigned int level,
        const Sizes &step_counts)
  {
    const unsigned int m = (1U << level) + 1;
    const auto sine = [](const double x) { return std::sin(pi * x); };
    const auto adjusted =
      [&](const unsigned int numerator, const unsigned int extra)
    {
      Sizes counts = step_counts;
      for (unsigned int &count : counts)
        count = count * numerator / 256 + extra;
      return counts;
    };
    if (table == "interpolation")
      interpolation_table(500U << (level - 5));
    if (table == "heat")
    {
      Setup setup;
      setup.has_adi = true;
      print_tables("heat", setup, *swinging_source(m * m), step_counts);
    }
    if (table == "convection")
      print_tables("convection-diffusion", {},
                   Discretization::create_cavity(level, 0.005)->model,
                   step_counts);
    if (table == "space_fractional")
      space_fractional_tables(m, step_counts);
    if (table == "time_fractional")
      print_tables("fractional in time",
                   {Scheme::caputo(0.3), 1, 1, 5e-4, 2, {}},
                   *swinging_source(m * m), step_counts);
    if (table == "wave")
    {
      const auto model = interval(m * m, sine);
      model->sources = {{model->u0, [](const double t)
                         { return (1 + 2 * pi * pi) * std::exp(t); }}};
      print_tables("wave",
                   {Scheme::leap_frog(),
                    1,
                    0.1,
                    5e-4,
                    3,
                    {{"EK", Shifts::extended_krylov}}},
                   *model, adjusted(256, 1));
    }
    if (table == "runge_kutta")
      print_tables(
        "Runge-Kutta",
        {Scheme::dirk3(), 1, 1, 0.05, 2, {{"EK", Shifts::extended_krylov}}},
        *interval(250U << (level - 5), sine), adjusted(250, 0));
  }
} // namespace

int
main(int argc, char **argv)
{
  std::vector<std::string> tables{
    "interpolation",   "heat", "convection", "space_fractional",
    "time_fractional", "wave", "runge_kutta"};
  Sizes step_counts{256};
  bool all_sizes = false;
  dealii::ParameterHandler prm;
  prm.add_parameter("Tables", tables, "The tables to print.",
                    dealii::Patterns::List(dealii::Patterns::Selection(
                      "interpolation|heat|convection|space_fractional|time_"
                      "fractional|wave|runge_kutta")));
  prm.add_parameter(
    "Steps", step_counts,
    "The step counts; wave adds one, and runge_kutta takes 250 for every 256.",
    dealii::Patterns::List(dealii::Patterns::Integer(2)));
  prm.add_parameter(
    "Paper sizes", all_sizes,
    "Whether to take both of the paper's meshes and its four step counts.");

  return run_example(
    argc, argv, "Prints the tables of Kressner, Massei and Zhu in Markdown.",
    prm,
    [&]
    {
      for (const std::string &table : tables)
      {
        const unsigned int finest = table == "interpolation" ? 8 : 6;
        for (unsigned int level = 5; level <= (all_sizes ? finest : 5); ++level)
          print(table, level,
                all_sizes ? Sizes{256, 512, 1024, 2048} : step_counts);
      }
    });
}
