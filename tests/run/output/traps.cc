// What a plain loop gets wrong in silence.

#include "support/system.h"

#include <deal.II/base/quadrature_lib.h>
#include <deal.II/fe/fe_q.h>
#include <deal.II/grid/grid_generator.h>

BOOST_AUTO_TEST_SUITE(traps)

using namespace Tests;

namespace
{
  /// Two velocities whose sum the pressure keeps at zero, against the force 1 +
  /// sin(3 t). The consistent pressure is half of that.
  System
  stokes(const double pressure)
  {
    System system(3);
    system.mass(2, 2) = 0;
    system.stiffness(0, 0) = system.stiffness(1, 1) = 2;
    for (const unsigned int i : {0, 1})
      system.stiffness(i, 2) = system.stiffness(2, i) = 1;
    system.sources = {
      {Vector{1., 0., 0.}, [](const double t) { return 1 + std::sin(3 * t); }}};
    system.u0[2] = pressure;
    return system;
  }

  /// Up to the time 1 it is zero, as dealii::Function itself is in a Release
  /// build.
  class ForgottenSource : public dealii::Function<2>
  {
  public:
    double
    value(const dealii::Point<2> & /*p*/,
          unsigned int /*component*/) const override
    {
      return get_time() > 1 ? 1 : 0;
    }
  };
} // namespace

BOOST_AUTO_TEST_CASE(a_pressure_that_rings_gets_a_note)
{
  const auto rings =
    [](const double pressure, const Scheme &scheme, const Method method)
  {
    return has_note(
      run(stokes(pressure), make_data(scheme, 40, 0, method)).report,
      "inconsistent");
  };
  for (const Method method : {Method::automatic, Method::projection})
  {
    for (const Scheme &scheme : {Scheme::crank_nicolson(), Scheme::gauss(1),
                                 Scheme::gauss(2), Scheme::newmark()})
    {
      BOOST_TEST(rings(0, scheme, method), scheme.name());
      BOOST_TEST(!rings(0.5, scheme, method), scheme.name());
    }
    for (const Scheme &scheme :
         {Scheme::bdf(2), Scheme::theta(0.7), Scheme::dirk3(),
          Scheme::radau_iia(2), Scheme::hht(-0.2)})
      BOOST_TEST(!rings(0, scheme, method), scheme.name());
  }
}

BOOST_AUTO_TEST_CASE(an_unpinned_pressure_blames_nothing_that_was_not_set)
{
  System system(4);
  for (const unsigned int i : {2, 3})
  {
    system.mass(i, i) = 0;
    system.stiffness(0, i) = system.stiffness(i, 0) = i == 2 ? 1 : -1;
  }
  for (const Scheme &scheme : {Scheme::crank_nicolson(), Scheme::radau_iia(2)})
  {
    const std::string message =
      message_of([&] { run(system, make_data(scheme, 10)); });
    check_contains(message, "pressure");
    BOOST_TEST(message.find("alpha") == std::string::npos);
    BOOST_TEST((message.find("Amesos2") == std::string::npos ||
                !is_available(Backend::suitesparse)));
  }
}

BOOST_AUTO_TEST_CASE(a_source_that_has_always_been_zero_gets_a_note)
{
  dealii::Triangulation<2> mesh;
  dealii::GridGenerator::hyper_cube(mesh);
  dealii::DoFHandler<2> dofs(mesh);
  dofs.distribute_dofs(dealii::FE_Q<2>(1));
  ForgottenSource source;
  dealii::Functions::ZeroFunction<2> zero;
  const auto is_noted =
    [&](dealii::Function<2> &function, const double final_time)
  {
    Data data;
    data.final_time = final_time;
    return has_note(
      run(System(4), data,
          [&](Stepper &stepper)
          { stepper.add_source(dofs, dealii::QGauss<2>(2), function); })
        .report,
      "zero at every step");
  };
  BOOST_TEST(is_noted(source, 1));
  BOOST_TEST(!is_noted(source, 2));
  BOOST_TEST(!is_noted(zero, 1));
}

BOOST_AUTO_TEST_SUITE_END()
