#include "problem/load/inputs.h"

#include "base/linalg/dense.h"
#include "base/settings/message.h"

namespace ParaDiag::internal
{
  bool
  are_random(const std::vector<Input> &inputs, const std::size_t n_steps)
  {
    constexpr std::size_t n_costly_readings = 32;
    bool differs = false;
    for (const Input &input : inputs)
      for (std::size_t step = 1; step <= n_steps;
           step += 1 + (input.is_costly ? n_steps / n_costly_readings : 0))
      {
        const Input::Reading first = input.read({step});
        differs = first.differs_from(input.read({step})) || differs;
      }
    return differs;
  }

  std::vector<Input>
  inputs_of(const ExtraTerms &extra, const Matrix &state)
  {
    const Forcing &forcing = extra.forcing;
    const Problem &problem = forcing.problem;
    const Communicator &space = forcing.grid.space;
    std::vector<Input> inputs;
    const auto add_function = [&](const std::string &name,
                                  const std::function<double(double)> &function)
    {
      inputs.push_back({name, [&](const StageTime at)
                        {
                          const double value = function(forcing.time(at));
                          return Input::Reading{value, std::abs(value)};
                        }});
    };
    for (std::size_t j = 0; j < problem.sources.size(); ++j)
      add_function(text("The amplitude of source ", j),
                   problem.sources[j].amplitude);
    for (std::size_t j = 0; j < extra.dofs.varying.size(); ++j)
      add_function(text("The coefficient of added stiffness matrix ", j),
                   extra.dofs.varying[j].coefficient);

    const auto add_vector =
      [&](const std::string &name, const std::size_t n_rows,
          const std::function<void(StageTime, View)> &fill,
          const Matrix *const known)
    {
      const auto weigh =
        [&space, weights = std::make_shared<Matrix>()](const ConstView x)
      {
        if (weights->n_columns() == 0)
          *weights = random_vectors(space, x.n_rows, 1, 22);
        return Input::Reading{
          space.sum(dot(weights->column(0), x.column(0), x.n_rows)),
          global_norm(space, x)};
      };
      const auto read = [n_rows, fill, weigh](const StageTime at)
      {
        Matrix x(n_rows, 1);
        fill(at, x);
        return weigh(x);
      };
      inputs.push_back({name, read, true});
      if (known != nullptr)
        inputs.back().recall = [known, read, weigh](const StageTime at)
        { return known->n_columns() > 0 ? weigh(*known) : read(at); };
    };
    if (forcing.has_loads())
      add_vector(
        "The load of right_hand_side or of a Function", extra.dofs.n_free(),
        [&](const StageTime at, const View f) { forcing.loads({at}, f); },
        &forcing.final_load);
    if (forcing.has_boundary)
      add_vector(
        "A boundary value", extra.dofs.n_boundary(),
        [&](const StageTime at, const View g) { forcing.boundary(at, g); },
        &forcing.final_boundary);
    const auto add_state_function =
      [&](const StateFunction &function,
          const std::function<void(StageTime, View)> &fill)
    {
      add_vector(function.name() + ", for the same t and u,",
                 extra.dofs.n_free(), fill, nullptr);
      inputs.back().needs_state = true;
    };
    if (extra.includes_nonlinear())
      add_state_function(
        extra.nonlinear, [&](const StageTime at, const View n)
        { extra.evaluate_nonlinear({forcing.time(at)}, state, n); });
    if (extra.storage.exists())
      add_state_function(
        extra.storage, [&](const StageTime at, const View s)
        { extra.storage.evaluate({forcing.time(at)}, state, s, false); });
    return inputs;
  }
} // namespace ParaDiag::internal
