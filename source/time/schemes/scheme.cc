#include <paradiag/scheme.h>

#include "base/linalg/decompositions.h"
#include "base/settings/message.h"
#include "time/schemes/lagrange.h"

#include <cmath>
#include <numeric>

namespace ParaDiag
{
  using internal::require;

  namespace
  {
    /// `name(1, 0.5)`, with digits enough to read the numbers back.
    std::string
    call(const std::string &name, const std::vector<double> &arguments)
    {
      std::string result = name + '(';
      for (const double argument : arguments)
        result +=
          (result.back() == '(' ? "" : ", ") + internal::exact_text(argument);
      return result + ')';
    }

    /// The nodes and the weights of a quadrature rule on [0, 1].
    struct Quadrature
    {
      std::vector<double> nodes, weights;
    };

    /// Gauss's rule on [0, 1] or, with @p last_node_is_one, Radau's, from the
    /// Jacobi matrix.
    Quadrature
    quadrature(const unsigned int s, const bool last_node_is_one)
    {
      internal::Matrix jacobi(s, s);
      for (unsigned int k = 1; k < s; ++k)
        jacobi(k, k - 1) = jacobi(k - 1, k) = k / std::sqrt(4. * k * k - 1);
      if (last_node_is_one)
        jacobi(s - 1, s - 1) = s / (2. * s - 1);
      const auto spectrum = internal::symmetric_eigensystem(jacobi);
      Quadrature rule;
      for (unsigned int j = s; j-- > 0;)
      {
        rule.nodes.push_back((1 + spectrum.values[j]) / 2);
        rule.weights.push_back(spectrum.vectors(0, j) * spectrum.vectors(0, j));
      }
      if (last_node_is_one)
        rule.nodes.back() = 1;
      return rule;
    }

    ButcherTableau
    collocation(const char *name,
                const unsigned int s,
                const bool last_node_is_one)
    {
      require(s >= 1 && s <= 8, name, " takes 1 to 8 stages, not ", s, ".");
      const Quadrature rule = quadrature(s, last_node_is_one);
      const std::vector<double> &c = rule.nodes;
      const auto integrals_up_to = [&](const double end)
      {
        std::vector<double> row(s);
        for (unsigned int j = 0; j < s; ++j)
          for (unsigned int q = 0; q < s; ++q)
            row[j] += end * rule.weights[q] *
                      internal::lagrange_value(c, j, end * c[q]);
        return row;
      };
      ButcherTableau tableau{{}, integrals_up_to(1), c};
      for (const double node : c)
        tableau.a.push_back(integrals_up_to(node));
      return tableau;
    }

    void
    check_consistency(const ButcherTableau &tableau)
    {
      const std::size_t s = tableau.b.size();
      const auto sum = [](const std::vector<double> &x)
      { return std::accumulate(x.begin(), x.end(), 0.); };
      require(s > 0 && tableau.a.size() == s && tableau.c.size() == s,
              "The tableau has ", tableau.a.size(), " rows in a, ", s,
              " weights b and ", tableau.c.size(),
              " nodes c. Give one of each for every stage.");
      require(std::abs(sum(tableau.b) - 1) <= 1e-10,
              "The tableau is inconsistent: its weights b sum to ",
              sum(tableau.b), ". They must sum to 1, to ten digits.");
      for (std::size_t i = 0; i < s; ++i)
      {
        require(tableau.a[i].size() == s, "Row ", i, " of the tableau has ",
                tableau.a[i].size(), " entries. Give all ", s,
                ", zeros included.");
        require(std::abs(sum(tableau.a[i]) - tableau.c[i]) <= 1e-10,
                "The tableau is inconsistent: row ", i, " of a sums to ",
                sum(tableau.a[i]), " and its node c is ", tableau.c[i],
                ". They must agree to ten digits.");
      }
    }
  } // namespace

  Scheme::Scheme(const Family family,
                 std::string name,
                 std::vector<double> parameters,
                 ButcherTableau tableau)
    : kind(family)
    , spelling(std::move(name))
    , numbers(std::move(parameters))
    , butcher(std::move(tableau))
  {
  }

  Scheme
  Scheme::backward_euler()
  {
    return {};
  }

  Scheme
  Scheme::crank_nicolson()
  {
    return {Family::theta, "crank_nicolson", {0.5}};
  }

  Scheme
  Scheme::theta(const double weight)
  {
    require(weight >= 0 && weight <= 1, "theta is ", weight,
            ". It must lie in [0, 1].");
    return {Family::theta, call("theta", {weight}), {weight}};
  }

  Scheme
  Scheme::bdf(const unsigned int order)
  {
    require(order >= 1 && order <= 6, "bdf has the orders 1 to 6, not ", order,
            "; higher ones are unstable.");
    const std::vector parameters{static_cast<double>(order)};
    return {Family::bdf, call("bdf", parameters), parameters};
  }

  Scheme
  Scheme::dirk3()
  {
    const std::vector<double> b{1.5, -1.5, 0.5, 0.5};
    return {Family::runge_kutta,
            "dirk3",
            {},
            {{{0.5, 0, 0, 0}, {1. / 6, 0.5, 0, 0}, {-0.5, 0.5, 0.5, 0}, b},
             b,
             {0.5, 2. / 3, 0.5, 1}}};
  }

  Scheme
  Scheme::radau_iia(const unsigned int n_stages)
  {
    return {Family::runge_kutta,
            call("radau_iia", {static_cast<double>(n_stages)}),
            {},
            collocation("radau_iia", n_stages, true)};
  }

  Scheme
  Scheme::gauss(const unsigned int n_stages)
  {
    return {Family::runge_kutta,
            call("gauss", {static_cast<double>(n_stages)}),
            {},
            collocation("gauss", n_stages, false)};
  }

  Scheme
  Scheme::runge_kutta(const ButcherTableau &tableau)
  {
    check_consistency(tableau);
    std::vector<double> all;
    for (const std::vector<double> &row : tableau.a)
      all.insert(all.end(), row.begin(), row.end());
    all.insert(all.end(), tableau.b.begin(), tableau.b.end());
    all.insert(all.end(), tableau.c.begin(), tableau.c.end());
    return {Family::runge_kutta, call("runge_kutta", all), {}, tableau};
  }

  Scheme
  Scheme::leap_frog()
  {
    return {Family::leap_frog, "leap_frog", {}};
  }

  Scheme
  Scheme::newmark(const double beta, const double gamma)
  {
    require(
      beta >= 0 && beta <= 1 && gamma >= 0.5 && gamma <= 1, "newmark(", beta,
      ", ", gamma,
      ") is out of range: beta must lie in [0, 1] and gamma in [0.5, 1].");
    return {Family::newmark, call("newmark", {beta, gamma}), {beta, gamma}};
  }

  Scheme
  Scheme::hht(const double alpha)
  {
    require(alpha >= -1. / 3 && alpha <= 0, "hht(", alpha,
            ") is out of range: alpha must lie in [-1/3, 0]; -0.1 is usual.");
    return {Family::generalized_alpha, call("hht", {alpha}), {0, -alpha}};
  }

  Scheme
  Scheme::generalized_alpha(const double rho)
  {
    require(rho >= 0 && rho <= 1, "generalized_alpha(", rho,
            ") is out of range: the spectral radius rho must lie in [0, 1].");
    return {Family::generalized_alpha,
            call("generalized_alpha", {rho}),
            {(2 * rho - 1) / (rho + 1), rho / (rho + 1)}};
  }

  Scheme
  Scheme::caputo(const double gamma)
  {
    require(
      gamma > 0 && gamma < 1, "The order gamma of the Caputo derivative is ",
      gamma,
      ". It must lie strictly between 0 and 1; for 1 use backward_euler.");
    return {Family::caputo, call("caputo", {gamma}), {gamma}};
  }

  Scheme
  Scheme::adapted(const char *name, const double accuracy) const
  {
    require(
      accuracy >= 1e-12 && accuracy <= 0.1, "The accuracy of ", name, " is ",
      accuracy,
      ". It must lie in [1e-12, 0.1], since rounding cannot meet a finer one.");
    Scheme scheme = *this;
    scheme.spelling = call(name, {accuracy});
    scheme.wanted_accuracy = accuracy;
    return scheme;
  }

  Scheme
  Scheme::adaptive(const double accuracy)
  {
    return radau_iia(3).adapted("adaptive", accuracy);
  }

  Scheme
  Scheme::adaptive_second_order(const double accuracy)
  {
    return newmark().adapted("adaptive_second_order", accuracy);
  }
} // namespace ParaDiag
