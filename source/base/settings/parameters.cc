#include <paradiag/internal/parameters.h>

#include "base/settings/call.h"
#include "base/settings/message.h"

#include <boost/algorithm/string/join.hpp>
#include <boost/algorithm/string/predicate.hpp>
#include <boost/algorithm/string/trim.hpp>

#include <cmath>
#include <limits>

namespace ParaDiag
{
  namespace
  {
    /// The names of an enumeration's values, in their order.
    template <typename Enum>
    std::vector<std::string>
    names()
    {
      if constexpr (std::is_same_v<Enum, Method>)
        return {"automatic",     "sequential",      "projection",
                "interpolation", "low_rank_update", "gmres",
                "stationary",    "diagonalization"};
      else if constexpr (std::is_same_v<Enum, Correction>)
        return {"rksm", "adi"};
      else if constexpr (std::is_same_v<Enum, Shifts>)
        return {"automatic",        "two_discs",       "zolotarev",
                "zolotarev_cyclic", "equidistributed", "extended_krylov",
                "adaptive"};
      else if constexpr (std::is_same_v<Enum, Matrices>)
        return {"detect", "raw", "condensed"};
      else
        return {"automatic", "suitesparse", "mumps", "amesos2", "amg"};
    }

    template <typename Enum>
    std::string
    name_of(const Enum value)
    {
      const auto index = static_cast<std::size_t>(value);
      internal::require(
        index < names<Enum>().size(), "The number ", index,
        " is none of the values of its setting. Use the named values.");
      return names<Enum>()[index];
    }
  } // namespace

  std::string
  to_string(const Method method)
  {
    return name_of(method);
  }
  std::string
  to_string(const Shifts shifts)
  {
    return name_of(shifts);
  }
  std::string
  to_string(const Correction correction)
  {
    return name_of(correction);
  }
  std::string
  to_string(const Backend backend)
  {
    return name_of(backend);
  }

  std::string
  to_string(const Matrices matrices)
  {
    return name_of(matrices);
  }
} // namespace ParaDiag

namespace ParaDiag::internal
{
  namespace
  {
    double
    read_number(const std::string &source)
    {
      std::istringstream in(source);
      in.imbue(std::locale::classic());
      double x = 0;
      char rest = 0;
      require(in >> x && !(in >> rest), "'", source,
              "' is no number. Write it with a decimal point and without "
              "separators.");
      return x;
    }

    /// How settings of type T are written to and read from a parameter file.
    template <typename T>
    struct Format
    {
      std::string pattern;
      std::function<std::string(const T &)> write;
      std::function<T(const std::string &)> read;
    };

    Format<double>
    number()
    {
      return {"[Double -MAX_DOUBLE...MAX_DOUBLE (inclusive)]", exact_text,
              read_number};
    }

    template <typename Integer>
    Format<Integer>
    count()
    {
      return {"[Integer range 0...2147483647 (inclusive)]",
              [](const Integer n) { return std::to_string(n); },
              [](const std::string &source)
              {
                // 1e9 bytes is clear, but 4.096 steps is not, and neither
                // is 1.000.
                const double x = read_number(source);
                const bool has_bare_point =
                  source.find('.') != std::string::npos &&
                  source.find_first_of("eE") == std::string::npos;
                require(x >= 0 && x == std::floor(x) && !has_bare_point &&
                          x < static_cast<double>(
                                std::numeric_limits<Integer>::max()),
                        "'", source, "' is no whole number.");
                return static_cast<Integer>(x);
              }};
    }

    Format<std::size_t>
    bytes()
    {
      Format<std::size_t> format = count<std::size_t>();
      format.pattern = "[Double 0...MAX_DOUBLE (inclusive)]";
      return format;
    }

    template <typename Enum>
    Format<Enum>
    choice()
    {
      return {"[Selection " + boost::join(names<Enum>(), "|") + " ]",
              name_of<Enum>,
              [](const std::string &source)
              {
                const std::vector<std::string> all = names<Enum>();
                const auto match = std::find_if(
                  all.begin(), all.end(),
                  [&](const std::string &name) {
                    return boost::iequals(name, source, std::locale::classic());
                  });
                require(match != all.end(), "'", source, "' is none of ",
                        boost::join(all, ", "), ".");
                return static_cast<Enum>(match - all.begin());
              }};
    }

    Format<Scheme>
    scheme()
    {
      return {"[Selection "
              "backward_euler|crank_nicolson|theta(x)|bdf(k)|dirk3|radau_iia(s)"
              "|gauss(s)|runge_kutta(a, b, c)|leap_frog|newmark(beta, "
              "gamma)|hht(alpha)|generalized_alpha(rho)|"
              "caputo(gamma)|adaptive(accuracy)|adaptive_second_order("
              "accuracy) ]",
              [](const Scheme &value) { return value.name(); },
              Scheme::from_name};
    }

    Format<std::optional<double>>
    optional_number()
    {
      return {number().pattern,
              [](const std::optional<double> &x)
              { return x ? exact_text(*x) : ""; },
              [](const std::string &source) {
                return source.empty() ? std::nullopt :
                                        std::optional(read_number(source));
              }};
    }

    /// Separated by spaces, which may follow a comma as in deal.II's lists. A
    /// decimal comma is thus an error, and not two numbers.
    Format<std::vector<double>>
    numbers()
    {
      return {"[Anything]",
              [](const std::vector<double> &values)
              {
                std::string result;
                for (const double x : values)
                  result += (result.empty() ? "" : " ") + exact_text(x);
                return result;
              },
              [](const std::string &source)
              {
                std::istringstream in(source);
                std::vector<double> values;
                for (std::string word; in >> word;)
                {
                  if (word.size() > 1 && word.back() == ',')
                    word.pop_back();
                  values.push_back(read_number(word));
                }
                return values;
              }};
    }

    std::vector<double>
    geometric_times(const Call &call)
    {
      constexpr double most_times = 1e8;
      const double first = call.arguments[0];
      const double last = call.arguments[1];
      const double count = call.arguments[2];
      require(first > 0 && last > first && count >= 2 && count <= most_times &&
                count == std::floor(count),
              "'", call.text,
              "' gives no times. It needs 0 < first < last, and a whole count "
              "of at least 2.");
      std::vector<double> times(static_cast<std::size_t>(count), last);
      for (std::size_t k = 0; k + 1 < times.size(); ++k)
        times[k] =
          first * std::pow(last / first, static_cast<double>(k) / (count - 1));
      return times;
    }

    Format<std::vector<double>>
    times()
    {
      Format<std::vector<double>> format = numbers();
      format.read = [read_list = format.read](const std::string &source)
      {
        const Call call(source, "the times", "geometric(1e-6, 1.0, 200)");
        return call.is("geometric", 3) ? geometric_times(call) :
                                         read_list(source);
      };
      return format;
    }

    Format<bool>
    flag()
    {
      return {"[Bool]", [](const bool on) { return on ? "true" : "false"; },
              [](const std::string &source)
              {
                const auto is = [&](const char *name) {
                  return boost::iequals(name, source, std::locale::classic());
                };
                require(is("true") || is("false") || is("yes") || is("no"), "'",
                        source, "' is neither true nor false.");
                return is("true") || is("yes");
              }};
    }

    Format<std::string>
    word()
    {
      const auto same = [](const std::string &source) { return source; };
      return {"[Anything]", same, same};
    }

    template <typename T, typename Owner>
    Parameter
    entry(const char *name,
          T Owner::*const member,
          const Format<T> &format,
          const char *help)
    {
      return {name, help, format.pattern,
              [=](const Settings &settings)
              { return format.write(settings.*member); },
              [=](Settings &settings, const std::string &source)
              { settings.*member = format.read(boost::trim_copy(source)); }};
    }
  } // namespace

  const std::vector<Parameter> &
  parameters()
  {
    const Format<unsigned int> whole = count<unsigned int>();
    static const std::vector<Parameter> all{
      entry("Initial time", &Settings::initial_time, number(),
            "The time of the initial state."),
      entry("Final time", &Settings::final_time, number(),
            "The time of the last step."),
      entry("Number of steps", &Settings::n_steps, whole,
            "The number of equal time steps."),
      entry("Times", &Settings::times, times(),
            "The ends of unequal steps, as in 0.1 0.5 or 0.1, 0.5, or "
            "geometric(first, last, count). If not empty, they replace Final "
            "time and Number of steps."),
      entry("Scheme", &Settings::scheme, scheme(),
            "backward_euler, crank_nicolson, theta(x), bdf(k), dirk3, "
            "radau_iia(s), gauss(s), runge_kutta(rows of a, b, c), leap_frog, "
            "newmark(beta, gamma), hht(alpha), generalized_alpha(rho), "
            "caputo(gamma), adaptive(accuracy) or "
            "adaptive_second_order(accuracy)."),
      entry("Explicit nonlinear term", &Settings::explicit_nonlinear_term,
            flag(),
            "Whether the nonlinear term is taken from earlier steps, under a "
            "theta scheme or bdf."),
      entry("Method", &Settings::method, choice<Method>(),
            "automatic, sequential, projection, interpolation, "
            "low_rank_update, gmres, stationary or diagonalization."),
      entry("Shifts", &Settings::shifts, choice<Shifts>(),
            "The poles of low_rank_update: automatic, two_discs, zolotarev, "
            "zolotarev_cyclic, equidistributed, extended_krylov or adaptive."),
      entry(
        "Backend", &Settings::backend, choice<Backend>(),
        "The sparse solver: automatic, suitesparse, mumps, amesos2 or amg."),
      entry("Tolerance", &Settings::tolerance, number(),
            "The relative residual to reach. Steps are within 100 times this "
            "of sequential stepping."),
      entry("Steps per window", &Settings::steps_per_window, whole,
            "The steps that are solved at once; 0 lets the library choose."),
      entry("Output interval", &Settings::output_interval, whole,
            "Every k-th step is delivered, and the last."),
      entry("Memory limit", &Settings::memory_limit, bytes(),
            "Bytes for each process, such as 2e9; 0 means half of what it may "
            "use."),
      entry(
        "Mass damping", &Settings::mass_damping, number(),
        "The factor of M in the Rayleigh damping of a second-order equation."),
      entry("Stiffness damping", &Settings::stiffness_damping, number(),
            "The factor of A in that damping."),
      entry("Matrices", &Settings::matrices, choice<Matrices>(),
            "Whether the constraints have been applied to the matrices: raw, "
            "condensed, or detect to read it from their entries."),
      entry("Concurrent callbacks", &Settings::concurrent_callbacks, flag(),
            "Whether the program's input callbacks may run on several threads "
            "at once."),
      entry("Alpha", &Settings::alpha, number(),
            "The corner weight of the circulant, in [-1, 1]; 0 lets the "
            "library choose."),
      entry("Rho", &Settings::rho, number(),
            "The radius on which interpolation evaluates, in (0, 1]; 0 lets "
            "the library choose."),
      entry("Interpolation points", &Settings::n_interpolation_points, whole,
            "The points d that interpolation starts with; 0 lets the library "
            "choose."),
      entry("Cluster frequencies", &Settings::cluster_frequencies, flag(),
            "Whether neighbouring frequencies of interpolation and "
            "low_rank_update may share a factorisation."),
      entry("Correction", &Settings::correction, choice<Correction>(),
            "The solver for the correction of low_rank_update: rksm or adi."),
      entry("Cyclic shifts", &Settings::n_cyclic_shifts, whole,
            "The number of poles of zolotarev_cyclic."),
      entry(
        "Smallest eigenvalue", &Settings::smallest_eigenvalue,
        optional_number(),
        "The lower end of the spectrum, for the poles; estimated if empty."),
      entry(
        "Largest eigenvalue", &Settings::largest_eigenvalue, optional_number(),
        "The upper end of the spectrum, for the poles; estimated if empty."),
      entry("Projection shift", &Settings::projection_shift, number(),
            "The q of the matrix A + q M that projection factorises; 0 lets "
            "the library choose."),
      entry("Space shifts", &Settings::space_shifts, numbers(),
            "Shifts q of A + q M for low_rank_update, as in 1 10 or 1, 10; "
            "they replace Shifts."),
      entry("Time shifts", &Settings::time_shifts, numbers(),
            "One shift p of B1 + p B2 for each of the space shifts."),
      entry("Maximum iterations", &Settings::max_iterations, whole,
            "The most iterations of gmres and stationary in a window."),
      entry("Amesos2 solver", &Settings::amesos2_solver, word(),
            "The name of an Amesos2 solver, such as KLU2; the best there is if "
            "empty.")};
    return all;
  }
} // namespace ParaDiag::internal
