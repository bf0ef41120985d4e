#include "benchmark/cases.h"

#include <random>

namespace Benchmark
{
  namespace
  {
    Case
    with_steps(std::unique_ptr<Discretization> space,
               const unsigned int n_steps,
               const ParaDiag::Scheme &scheme = {})
    {
      Case result{std::move(space), {}};
      result.data.n_steps = n_steps;
      result.data.scheme = scheme;
      return result;
    }

    Case
    unforced_heat(const unsigned int dim,
                  const unsigned int refinements,
                  const unsigned int n_steps)
    {
      Case result =
        with_steps(Discretization::create({dim, refinements}), n_steps);
      result.space->model.u0 =
        result.space->interpolate(bump(dim, {0.3, 0.4, 0.5}, 0.1));
      return result;
    }

    /// A square patch that is on for a part of every period of 0.2.
    struct Heater
    {
      double
      power_at(const double x, const double y) const
      {
        return std::abs(x - centre_x) < 0.11 && std::abs(y - centre_y) < 0.11 ?
                 50 :
                 0;
      }

      /// No switch falls exactly on a step.
      bool
      is_on(const double t) const
      {
        const double phase = std::fmod(t + 1e-7, 0.2);
        return phase >= on && phase < off;
      }

      double centre_x, centre_y, on, off;
    };

    constexpr std::array<Heater, 2> heaters{
      {{0.75, 0.3, 0, 0.04}, {0.35, 0.75, 0.1, 0.14}}};

    class Heaters : public dealii::Function<2>
    {
    public:
      double
      value(const dealii::Point<2> &p,
            unsigned int /*component*/) const override
      {
        for (const Heater &heater : heaters)
          if (const double power = heater.power_at(p[0], p[1]);
              power != 0 && heater.is_on(get_time()))
            return power;
        return 0;
      }
    };

    void
    add_heaters(Discretization &space)
    {
      for (const Heater &heater : heaters)
        space.model.sources.push_back(
          {space.load_of([&](const Discretization::Point &p)
                         { return heater.power_at(p[0], p[1]); }),
           [&heater](const double t) { return heater.is_on(t) ? 1 : 0; }});
    }

    Case
    with_natural_walls(const unsigned int refinements,
                       const unsigned int n_steps,
                       const double diffusion,
                       const Discretization::Field &u0)
    {
      Case result =
        with_steps(Discretization::create(
                     {2, refinements, Discretization::Walls::natural}),
                   n_steps);
      result.space->model.stiffness *= diffusion;
      result.space->model.u0 = result.space->interpolate(u0);
      return result;
    }

    /// The integrals of the shape functions.
    Vector
    nodal_weights(const Discretization &space)
    {
      return space.load_of([](const Discretization::Point & /*p*/)
                           { return 1; });
    }
  } // namespace

  Case
  heat(const unsigned int dim,
       const unsigned int refinements,
       const unsigned int n_steps,
       const ParaDiag::Scheme &scheme)
  {
    Case result = unforced_heat(dim, refinements, n_steps);
    result.data.scheme = scheme;
    add_heaters(*result.space);
    return result;
  }

  Case
  heat_with_callback(const unsigned int refinements, const unsigned int n_steps)
  {
    Case result = heat(2, refinements, n_steps);
    Model &model = result.space->model;
    model.right_hand_side =
      [sources = std::exchange(model.sources, {})](const double t, Vector &f)
    {
      f.add(sources[0].amplitude(t), sources[0].load, sources[1].amplitude(t),
            sources[1].load);
    };
    return result;
  }

  Case
  heat_with_function(const unsigned int refinements, const unsigned int n_steps)
  {
    Case result = unforced_heat(2, refinements, n_steps);
    result.source = std::make_unique<Heaters>();
    result.space->heat_with(*result.source);
    return result;
  }

  Case
  wind(const unsigned int refinements, const unsigned int n_steps)
  {
    return with_steps(Discretization::create_cavity(refinements, 0.005),
                      n_steps);
  }

  Case
  moving_source(const unsigned int refinements, const unsigned int n_steps)
  {
    Case result = unforced_heat(2, refinements, n_steps);
    result.space->model.right_hand_side =
      [&points = result.space->points,
       weights = nodal_weights(*result.space)](const double t, Vector &f)
    {
      const double angle = 2 * dealii::numbers::PI * t;
      const Discretization::Point centre(0.5 + 0.25 * std::cos(angle),
                                         0.5 + 0.25 * std::sin(angle), 0);
      for (std::size_t i = 0; i < points.size(); ++i)
        f[i] =
          50 * weights[i] * std::exp(-100 * centre.distance_square(points[i]));
    };
    return result;
  }

  Case
  noise(const unsigned int refinements, const unsigned int n_steps)
  {
    Case result = unforced_heat(2, refinements, n_steps);
    result.space->model.right_hand_side =
      [n_steps, weights = nodal_weights(*result.space)](const double t,
                                                        Vector &f)
    {
      std::mt19937_64 generator(std::llround(t * n_steps));
      for (std::size_t i = 0; i < f.size(); ++i)
        f[i] = 1000 * weights[i] *
               (static_cast<double>(generator()) * 0x1p-64 - 0.5);
    };
    return result;
  }

  Case
  broadband_wave(const unsigned int refinements, const unsigned int n_steps)
  {
    Case result = with_steps(Discretization::create({2, refinements}), n_steps,
                             ParaDiag::Scheme::newmark(0.25, 0.5));
    result.space->model.u0 =
      result.space->interpolate(bump(2, {0.3, 0.4, 0}, 0.02));
    return result;
  }

  Case
  allen_cahn(const unsigned int refinements, const unsigned int n_steps)
  {
    Case result = with_natural_walls(refinements, n_steps, 0.01,
                                     [](const Discretization::Point &p)
                                     {
                                       return 0.5 * std::cos(7 * p[0] + 1) *
                                                std::cos(9 * p[1]) +
                                              0.3 * std::sin(5 * p[0] * p[1]);
                                     });
    constexpr double rate = 20;
    result.space->react([](const double u) { return rate * u * (u * u - 1); },
                        [](const double u) { return rate * (3 * u * u - 1); });
    return result;
  }

  Case
  radiation(const unsigned int refinements, const unsigned int n_steps)
  {
    Case result = heat(2, refinements, n_steps);
    result.space->react([](const double u) { return 20 * u * u * u * u; },
                        [](const double u) { return 80 * u * u * u; });
    return result;
  }

  Case
  nonlinear_diffusion(const unsigned int refinements,
                      const unsigned int n_steps)
  {
    Case result = heat(2, refinements, n_steps);
    Model &model = result.space->model;
    model.varying.reinit(model.pattern);
    model.varying.copy_from(model.stiffness);
    model.stiffness = 0;
    // By Kirchhoff's transform, so that the term is cheap and the solver
    // counts.
    model.nonlinear_term =
      [&laplace = model.varying](double /*t*/, const Vector &u, Vector &n)
    {
      Vector potential = u;
      for (double &x : potential)
        x += x * x * x / 3;
      laplace.vmult(n, potential);
    };
    model.jacobian.reinit(model.pattern);
    model.fill_jacobian =
      [&laplace = model.varying](const Vector &u, SparseMatrix &jacobian)
    {
      for (auto &entry : jacobian)
        entry.value() = laplace(entry.row(), entry.column()) *
                        std::sqrt((1 + u[entry.row()] * u[entry.row()]) *
                                  (1 + u[entry.column()] * u[entry.column()]));
    };
    return result;
  }

  Case
  front(const unsigned int refinements, const unsigned int n_steps)
  {
    Case result =
      with_natural_walls(refinements, n_steps, 0.02,
                         [](const Discretization::Point &p)
                         { return 1 / (1 + std::exp(70 * (p.norm() - 0.2))); });
    constexpr double rate = 200;
    result.space->react(
      [](const double u) { return rate * u * (u - 1) * (u - 0.2); },
      [](const double u) { return rate * (3 * u * u - 2.4 * u + 0.2); });
    return result;
  }

  Case
  cooling(const unsigned int refinements, const unsigned int n_steps)
  {
    Case result =
      with_natural_walls(refinements, n_steps, 1, bump(2, {0.3, 0.4, 0}, 0.1));
    add_heaters(*result.space);
    Model &model = result.space->model;
    result.space->assemble_walls(model.varying);
    model.coefficient = [](const double t)
    { return std::pow(10, 1 + std::sin(12 * t)); };
    return result;
  }

  Case
  in_geometric_steps(Case problem)
  {
    const unsigned int n_steps = problem.data.n_steps;
    for (unsigned int k = 0; k < n_steps; ++k)
      problem.data.times.push_back(std::pow(1e-6, 1 - k / (n_steps - 1.)));
    return problem;
  }
} // namespace Benchmark
