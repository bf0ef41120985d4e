// Loads and boundary values from Function objects, against VectorTools.

#include "support/stepper.h"

#include <deal.II/base/function_derivative.h>
#include <deal.II/base/quadrature_lib.h>
#include <deal.II/base/tensor_function.h>
#include <deal.II/fe/fe_bernstein.h>
#include <deal.II/fe/fe_dgq.h>
#include <deal.II/fe/fe_nothing.h>
#include <deal.II/fe/fe_q.h>
#include <deal.II/fe/fe_q_hierarchical.h>
#include <deal.II/fe/fe_raviart_thomas.h>
#include <deal.II/fe/fe_system.h>
#include <deal.II/fe/mapping_q.h>
#include <deal.II/grid/grid_generator.h>
#include <deal.II/numerics/vector_tools_rhs.h>

#include <atomic>
#include <numeric>
#include <thread>

BOOST_AUTO_TEST_SUITE(functions)

using namespace Tests;
using dealii::QGauss;
namespace VectorTools = dealii::VectorTools;

namespace
{
  /// Differs by component, and has a kick that lasts for one step.
  template <int dim>
  class Swirl : public dealii::Function<dim>
  {
  public:
    explicit Swirl(const unsigned int n_components = 1, const double phase = 0)
      : dealii::Function<dim>(n_components)
      , phase(phase)
    {
    }

    double
    value(const dealii::Point<dim> &p,
          const unsigned int component) const override
    {
      const double t = this->get_time();
      if (t > spoilt_from)
        return spoil();
      return std::sin(phase + component + 3 * t * p[0] + 2 * p[dim - 1]) +
             (std::abs(t - 0.5) < 1e-9 ? 10 * p[0] : 0);
    }

    double spoilt_from = 1e9;
    std::function<double()> spoil;

  private:
    const double phase;
  };

  /// A ball with two boundary ids and hanging nodes. Any matrices of its size
  /// will do.
  template <int dim>
  struct Ball
  {
    explicit Ball(const dealii::hp::FECollection<dim> &elements,
                  const unsigned int refinements = 3 - dim)
    {
      dealii::GridGenerator::hyper_ball(triangulation);
      for (const auto &face : triangulation.active_face_iterators())
        if (face->at_boundary() && face->center()[0] > 0.1)
          face->set_boundary_id(1);
      triangulation.refine_global(refinements);
      triangulation.begin_active()->set_refine_flag();
      triangulation.execute_coarsening_and_refinement();
      for (const auto &cell : dofs.active_cell_iterators())
        if (elements.size() > 1)
          cell->set_active_fe_index(cell->center()[1] > 0 ? 1 : 0);
      dofs.distribute_dofs(elements);
      problem = make_difference_problem(dofs.n_dofs());
      problem->stiffness /= 100. * dofs.n_dofs();
    }

    /// The stepper that @p add gives its Functions, against the plain loop of
    /// the problem.
    void
    check(const std::function<void(Stepper &)> &add) const
    {
      for (const Scheme &scheme : {Scheme::crank_nicolson(), Scheme::newmark()})
      {
        Data data = make_data(scheme, 24, 13);
        const Steps reference = plain_loop(*problem, data);
        for (const Method method : all_methods)
          BOOST_TEST_CONTEXT(scheme.name() << ", " << to_string(method))
          {
            data.method = method;
            Stepper stepper(data);
            add(stepper);
            stepper.reinit(problem->mass, problem->stiffness);
            BOOST_TEST(
              distance(run(stepper, *problem, scheme.is_second_order()).steps,
                       reference) <
              (method == Method::sequential ? 1e-11 : 1e-6));
          }
      }
    }

    /// The notes of a run with the Functions that @p add gives the stepper.
    std::vector<std::string>
    notes(const std::function<void(Stepper &)> &add) const
    {
      Stepper stepper(make_data({}, 2));
      add(stepper);
      stepper.reinit(problem->mass, problem->stiffness);
      return run(stepper, *problem).report.notes;
    }

    dealii::Triangulation<dim> triangulation;
    dealii::DoFHandler<dim> dofs{triangulation};
    std::unique_ptr<Problem> problem;
  };

  template <int dim>
  dealii::hp::FECollection<dim>
  only(const dealii::FiniteElement<dim> &element)
  {
    return dealii::hp::FECollection<dim>(element);
  }

  /// Checks that there is one of the @p notes for each of the @p parts.
  void
  check_notes(const std::vector<std::string> &notes,
              const std::vector<std::string> &parts)
  {
    BOOST_TEST(notes.size() == parts.size());
    for (std::size_t i = 0; i < std::min(notes.size(), parts.size()); ++i)
      check_contains(notes[i], parts[i]);
  }

  template <int dim>
  void
  check_vector_valued_elements_on_a_curved_mesh()
  {
    Ball<dim> ball(only(dealii::FESystem<dim>(dealii::FE_Q<dim>(4 - dim), 1,
                                              dealii::FE_Q<dim>(1), 1)));
    const dealii::MappingQ<dim> mapping(2);
    Swirl<dim> body(2);
    Swirl<dim> traction(2, 1);
    Swirl<dim> left(2, 2);
    Swirl<dim> right(2, 3);
    const dealii::ComponentMask second(std::vector{false, true});
    ball.problem->right_hand_side = [&](const double t, Vector &f)
    {
      body.set_time(t);
      traction.set_time(t);
      Vector part(f.size());
      VectorTools::create_right_hand_side(mapping, ball.dofs, QGauss<dim>(3),
                                          body, f);
      VectorTools::create_boundary_right_hand_side(
        mapping, ball.dofs, QGauss<dim - 1>(2), traction, part, {1});
      f += part;
    };
    ball.problem->boundary_map = [&](const double t)
    {
      BoundaryMap g;
      left.set_time(t);
      right.set_time(t);
      VectorTools::interpolate_boundary_values(mapping, ball.dofs, 0, left, g);
      VectorTools::interpolate_boundary_values(mapping, ball.dofs, 1, right, g,
                                               second);
      return g;
    };
    ball.check(
      [&](Stepper &stepper)
      {
        stepper.add_source(mapping, ball.dofs, QGauss<dim>(3), body);
        stepper.add_boundary_source(mapping, ball.dofs, QGauss<dim - 1>(2),
                                    traction, {1});
        stepper.add_boundary_values(mapping, ball.dofs, 0, left);
        stepper.add_boundary_values(mapping, ball.dofs, 1, right, second);
      });
  }
} // namespace

BOOST_AUTO_TEST_CASE(vector_valued_elements_with_masks_and_mappings)
{
  check_vector_valued_elements_on_a_curved_mesh<2>();
  check_vector_valued_elements_on_a_curved_mesh<3>();
}

BOOST_AUTO_TEST_CASE(hp_elements_beside_the_callbacks)
{
  Ball<2> ball(
    dealii::hp::FECollection<2>(dealii::FE_Q<2>(1), dealii::FE_Q<2>(3)));
  const dealii::hp::QCollection<2> cells(QGauss<2>(2), QGauss<2>(4));
  const dealii::hp::QCollection<1> faces(QGauss<1>(2), QGauss<1>(4));
  Swirl<2> function;
  BoundaryMap wall;
  VectorTools::interpolate_boundary_values(ball.dofs, 0, function, wall);
  const auto own_load = [](const double t, Vector &f) { f.add(t); };
  const auto own_values = [&](const double t, BoundaryMap &g)
  { g[wall.begin()->first] = g[0] = t * t; };
  ball.problem->right_hand_side = [&](const double t, Vector &f)
  {
    function.set_time(t);
    Vector part(f.size());
    VectorTools::create_right_hand_side(ball.dofs, cells, function, f);
    VectorTools::create_boundary_right_hand_side(ball.dofs, faces, function,
                                                 part);
    own_load(t, f += part);
  };
  ball.problem->boundary_map = [&](const double t)
  {
    BoundaryMap g;
    function.set_time(t);
    VectorTools::interpolate_boundary_values(ball.dofs, 0, function, g);
    own_values(t, g);
    return g;
  };
  ball.check(
    [&](Stepper &stepper)
    {
      stepper.add_source(ball.dofs, cells, function);
      stepper.add_boundary_source(ball.dofs, faces, function);
      stepper.add_boundary_values(ball.dofs, 0, function);
      stepper.right_hand_side = own_load;
      stepper.boundary_values = own_values;
    });
}

BOOST_AUTO_TEST_CASE(elements_that_are_not_primitive_in_several_chunks)
{
  Ball<2> ball(only(dealii::FE_RaviartThomas<2>(0)), 3);
  Swirl<2> function(2);
  ball.problem->right_hand_side = [&](const double t, Vector &f)
  {
    function.set_time(t);
    VectorTools::create_right_hand_side(ball.dofs, QGauss<2>(4), function, f);
  };
  ball.check([&](Stepper &stepper)
             { stepper.add_source(ball.dofs, QGauss<2>(4), function); });
  check_contains(
    message_of([&] { Stepper().add_boundary_values(ball.dofs, 0, function); }),
    "cannot be interpolated");
}

BOOST_AUTO_TEST_CASE(functions_that_do_not_fit_or_fail)
{
  Ball<2> ball(only(dealii::FE_Q<2>(1)), 4);
  Swirl<2> function;
  Swirl<2> pair(2);
  Stepper stepper = make_stepper(*ball.problem, make_data({}, 10));
  check_contains(
    message_of([&] { stepper.add_source(ball.dofs, QGauss<2>(2), pair); }),
    "2 components");
  check_contains(message_of(
                   [&]
                   {
                     stepper.add_boundary_values(
                       ball.dofs, 0, function, dealii::ComponentMask(3, true));
                   }),
                 "mask");
  check_contains(message_of(
                   [&]
                   {
                     stepper.add_source(
                       dealii::DoFHandler<2>(ball.triangulation), QGauss<2>(2),
                       function);
                   }),
                 "distribute_dofs");

  const auto add = [&](const bool on_boundary)
  {
    stepper.clear_sources();
    on_boundary ? stepper.add_boundary_values(ball.dofs, 0, function) :
                  stepper.add_source(ball.dofs, QGauss<2>(2), function);
  };
  const auto solve = [&] { run(stepper, *ball.problem); };
  for (const bool on_boundary : {false, true})
  {
    add(on_boundary);
    function.spoilt_from = 0.65;
    function.spoil = [] { return std::nan(""); };
    check_contains(message_of(solve), "NaN");
    check_contains(message_of(solve), "t = 0.7");
    function.spoil = []() -> double { throw std::domain_error("out of fuel"); };
    check_contains(message_of<std::domain_error>(solve), "out of fuel");
    function.spoilt_from = 1e9;
    BOOST_CHECK_NO_THROW(solve());

    std::vector<Index> reversed(ball.dofs.n_dofs());
    std::iota(reversed.rbegin(), reversed.rend(), 0);
    ball.dofs.renumber_dofs(reversed);
    check_contains(message_of(solve), "has changed");
    add(on_boundary);
    ball.triangulation.begin_active()->vertex(0)[0] += 1e-3;
    check_contains(message_of(solve), "has changed");
    add(on_boundary);
    for (const auto &face : ball.triangulation.active_face_iterators())
      if (face->at_boundary() && face->boundary_id() > 0)
        face->set_boundary_id(face->boundary_id() + 1);
    check_contains(message_of(solve), "has changed");
  }
  add(false);
  ball.triangulation.refine_global();
  check_contains(message_of(solve), "clear_sources()");
  ball.dofs.distribute_dofs(dealii::FE_Q<2>(1));
  add(false);
  check_contains(message_of(solve), "same DoFHandler");
}

BOOST_AUTO_TEST_CASE(a_function_that_writes_nothing_is_zero)
{
  struct Pulse : dealii::Function<2>
  {
    using dealii::Function<2>::Function;

    void
    value_list(const std::vector<dealii::Point<2>> &points,
               std::vector<double> &values,
               unsigned int /*component*/) const override
    {
      for (std::size_t i = 0; i < points.size() && get_time() < 0.4; ++i)
        values[i] = 2 + points[i][0];
    }

    void
    vector_value(const dealii::Point<2> &p, Vector &values) const override
    {
      if (get_time() < 0.4)
        values[1] = 2 + p[0];
    }
  };
  for (const unsigned int n_components : {1, 2})
  {
    Ball<2> ball(only(dealii::FESystem<2>(dealii::FE_Q<2>(1), n_components)));
    Pulse pulse(n_components);
    ball.problem->right_hand_side = [&](const double t, Vector &f)
    {
      pulse.set_time(t);
      Vector part(f.size());
      VectorTools::create_right_hand_side(ball.dofs, QGauss<2>(2), pulse, f);
      VectorTools::create_boundary_right_hand_side(ball.dofs, QGauss<1>(2),
                                                   pulse, part, {1});
      f += part;
    };
    ball.problem->boundary_map = [&](const double t)
    {
      BoundaryMap g;
      pulse.set_time(t);
      VectorTools::interpolate_boundary_values(ball.dofs, 0, pulse, g);
      return g;
    };
    ball.check(
      [&](Stepper &stepper)
      {
        stepper.add_source(ball.dofs, QGauss<2>(2), pulse);
        stepper.add_boundary_source(ball.dofs, QGauss<1>(2), pulse, {1});
        stepper.add_boundary_values(ball.dofs, 0, pulse);
      });
  }
}

BOOST_AUTO_TEST_CASE(a_function_fills_its_caches_on_one_thread)
{
  // It builds a cache without a lock, as FEFieldFunction does: on the right
  // at once, and everywhere when it is switched on.
  struct Lazy : dealii::Function<2>
  {
    double
    value(const dealii::Point<2> &p, unsigned int /*component*/) const override
    {
      if (p[0] > 0.5)
        use(has_right_cache);
      if (get_time() > 0.5)
        use(has_late_cache);
      return 1;
    }

    void
    use(std::atomic<bool> &has_cache) const
    {
      if (has_cache)
        return;
      ++n_fills;
      std::this_thread::sleep_for(std::chrono::milliseconds(30));
      has_cache = true;
    }

    mutable std::atomic<bool> has_right_cache{false}, has_late_cache{false};
    mutable std::atomic<unsigned int> n_fills{0};
  } lazy;
  const Ball<2> ball(only(dealii::FE_Q<2>(1)), 4);
  Stepper stepper = make_stepper(*ball.problem, make_data({}, 4));
  stepper.add_source(ball.dofs, QGauss<2>(6), lazy);
  run(stepper, *ball.problem);
  BOOST_TEST(lazy.n_fills == 2U);
}

BOOST_AUTO_TEST_CASE(boundaries_without_faces_or_unknowns_leave_a_note)
{
  Swirl<2> function;
  const Ball<2> ball(only(dealii::FE_Q<2>(1)));
  const auto add_values = [&](const Ball<2> &mesh, const unsigned int id)
  {
    return mesh.notes(
      [&](Stepper &stepper)
      { stepper.add_boundary_values(mesh.dofs, id, function); });
  };
  const auto add_flux = [&](const std::set<dealii::types::boundary_id> &ids)
  {
    return ball.notes(
      [&](Stepper &stepper)
      { stepper.add_boundary_source(ball.dofs, QGauss<1>(2), function, ids); });
  };
  check_notes(add_values(ball, 1), {});
  check_notes(add_values(ball, 7), {"boundary id 7, which no face has"});
  check_notes(add_flux({}), {});
  check_notes(add_flux({0, 1}), {});
  check_notes(add_flux({1, 7, 8}), {"id 7, which", "id 8, which"});
  check_notes(add_values(Ball<2>(only(dealii::FE_DGQ<2>(1))), 1),
              {"no unknowns on the faces with boundary id 1"});
  check_contains(
    message_of(
      [&] { add_values(ball, dealii::numbers::internal_face_boundary_id); }),
    "interior faces");

  // Its lower half has no unknowns, and alone has faces with the id 2.
  const Ball<2> half(
    dealii::hp::FECollection<2>(dealii::FE_Nothing<2>(), dealii::FE_Q<2>(1)));
  for (const auto &face : half.triangulation.active_face_iterators())
    if (face->at_boundary() && face->center()[1] < -0.9)
      face->set_boundary_id(2);
  check_notes(add_values(half, 2), {"no unknowns"});
  check_notes(
    half.notes(
      [&](Stepper &stepper) {
        stepper.add_boundary_source(half.dofs, QGauss<1>(2), function, {1, 2});
      }),
    {"no unknowns on the faces with boundary id 2"});

  Swirl<2> pair(2);
  const Ball<2> mixed(
    only(dealii::FESystem<2>(dealii::FE_Q<2>(1), 1, dealii::FE_DGQ<2>(0), 1)));
  const auto add_masked = [&](const std::vector<bool> &mask)
  {
    return mixed.notes(
      [&](Stepper &stepper)
      {
        stepper.add_boundary_values(mixed.dofs, 1, pair,
                                    dealii::ComponentMask(mask));
      });
  };
  check_notes(add_masked({true, false}), {});
  check_notes(add_masked({false, true}), {"component 1"});
  check_notes(add_masked({}), {"component 1"});
  check_contains(message_of(
                   [&] {
                     add_masked({false, false});
                   }),
                 "selects none");
}

BOOST_AUTO_TEST_CASE(elements_without_support_points_are_refused_or_masked)
{
  const dealii::FE_Q<2> nodal(2);
  const dealii::FE_Q_Hierarchical<2> modal(2);
  const dealii::FESystem<2> nested(dealii::FESystem<2>(nodal, 1, modal, 1), 1);
  for (const dealii::hp::FECollection<2> &elements :
       {only(modal), only(dealii::FE_Bernstein<2>(2)), only(nested),
        dealii::hp::FECollection<2>(dealii::FE_Q_Hierarchical<2>(1), modal)})
  {
    const Ball<2> ball(elements);
    Swirl<2> function(elements.n_components());
    check_contains(
      message_of([&]
                 { Stepper().add_boundary_values(ball.dofs, 0, function); }),
      "project_boundary_values");
  }

  Ball<2> ball(only(nested));
  Swirl<2> pair(2);
  const dealii::ComponentMask first(std::vector{true, false});
  ball.problem->boundary_map = [&](const double t)
  {
    BoundaryMap g;
    pair.set_time(t);
    VectorTools::interpolate_boundary_values(ball.dofs, 0, pair, g, first);
    return g;
  };
  ball.check([&](Stepper &stepper)
             { stepper.add_boundary_values(ball.dofs, 0, pair, first); });
}

BOOST_AUTO_TEST_CASE(wrappers_that_keep_the_time_to_themselves_leave_a_note)
{
  struct Wind : dealii::TensorFunction<1, 2>
  {
    dealii::Tensor<1, 2>
    value(const dealii::Point<2> &p) const override
    {
      return p * get_time();
    }
  } wind;
  Swirl<2> swirl(2);
  dealii::VectorFunctionFromTensorFunction<2> of_tensor(wind);
  dealii::VectorFunctionFromScalarFunctionObject<2> of_lambda(
    [&](const dealii::Point<2> &p) { return swirl.value(p, 0); }, 0, 2);
  Ball<2> ball(only(dealii::FESystem<2>(dealii::FE_Q<2>(1), 2)));
  check_notes(ball.notes(
                [&](Stepper &stepper)
                {
                  stepper.add_source(ball.dofs, QGauss<2>(2), of_tensor);
                  stepper.add_boundary_values(ball.dofs, 0, of_lambda);
                }),
              {"VectorFunctionFromTensorFunction", "override set_time()"});

  const Ball<2> scalar(only(dealii::FE_Q<2>(1)));
  const Swirl<2> potential;
  dealii::FunctionDerivative<2> slope(potential, dealii::Point<2>(1, 0));
  check_notes(scalar.notes(
                [&](Stepper &stepper) {
                  stepper.add_boundary_source(scalar.dofs, QGauss<1>(2), slope);
                }),
              {"FunctionDerivative"});

  // The remedy that the note gives.
  struct Timed : dealii::VectorFunctionFromTensorFunction<2>
  {
    explicit Timed(Wind &wind)
      : dealii::VectorFunctionFromTensorFunction<2>(wind)
      , wind(wind)
    {
    }

    void
    set_time(const double t) override
    {
      wind.set_time(t);
    }

    Wind &wind;
  } timed(wind);
  ball.problem->right_hand_side = [&](const double t, Vector &f)
  {
    wind.set_time(t);
    VectorTools::create_right_hand_side(ball.dofs, QGauss<2>(2), of_tensor, f);
  };
  const auto add = [&](Stepper &stepper)
  { stepper.add_source(ball.dofs, QGauss<2>(2), timed); };
  ball.check(add);
  check_notes(ball.notes(add), {});
}

BOOST_AUTO_TEST_CASE(callbacks_run_on_several_threads_only_if_declared)
{
  const auto problem = make_general_problem({2, 3, 1});
  Data data = make_data(Scheme::crank_nicolson(), 160);
  const Steps reference = plain_loop(*problem, data);
  const std::thread::id caller = std::this_thread::get_id();
  const bool has_threads = dealii::MultithreadInfo::n_threads() > 1;
  for (const bool concurrent : {false, true})
    for (const Method method : all_methods)
      BOOST_TEST_CONTEXT(to_string(method) << ", concurrent " << concurrent)
      {
        data.method = method;
        data.concurrent_callbacks = concurrent;
        Stepper stepper = make_stepper(*problem, data);
        std::atomic<bool> was_elsewhere{false};
        std::atomic<unsigned int> n_calls{0};
        bool fails_elsewhere = false;
        stepper.right_hand_side = [&](const double t, Vector &f)
        {
          if (std::this_thread::get_id() != caller)
          {
            was_elsewhere = true;
            if (fails_elsewhere)
              throw std::domain_error("out of fuel");
          }
          // After the one call that may come alone, the caller leaves a step to
          // a worker.
          else if (++n_calls == 2)
            while (concurrent && has_threads && !was_elsewhere)
              std::this_thread::yield();
          problem->right_hand_side(t, f);
        };
        BOOST_TEST(distance(run(stepper, *problem).steps, reference) < 1e-6);
        BOOST_TEST(was_elsewhere == (concurrent && has_threads));
        if (!was_elsewhere)
          continue;

        fails_elsewhere = true;
        was_elsewhere = false;
        n_calls = 0;
        Vector u = problem->u0;
        BOOST_CHECK_THROW(stepper.solve(u), std::domain_error);
        BOOST_TEST(distance({u}, {problem->u0}) == 0);
      }
}

BOOST_AUTO_TEST_SUITE_END()
