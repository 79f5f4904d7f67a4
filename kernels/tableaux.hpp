// The list of explicit Runge-Kutta schemes. Each is a constexpr table that feeds the one stage loop of
// kernels/step.hpp. To add one, write its header in kernels/schemes and name it here.
#pragma once

#include <neurvec/kernels/schemes/bs3.hpp>
#include <neurvec/kernels/schemes/dop853.hpp>
#include <neurvec/kernels/schemes/euler.hpp>
#include <neurvec/kernels/schemes/improved_euler.hpp>
#include <neurvec/kernels/schemes/rk3.hpp>
#include <neurvec/kernels/schemes/rk4.hpp>
#include <neurvec/kernels/schemes/tsit5.hpp>

/// ENTRY(X, type, name in a configuration) for every tableau.
#define NEURVEC_TABLEAUX(ENTRY, X)        \
  ENTRY(X, Euler, euler)                  \
  ENTRY(X, ImprovedEuler, improved_euler) \
  ENTRY(X, Rk3, rk3)                      \
  ENTRY(X, Bs3, bs3)                      \
  ENTRY(X, Rk4, rk4)                      \
  ENTRY(X, Tsit5, tsit5)                  \
  ENTRY(X, Dop853, dop853)

/// X(type, name in a configuration as a string) for every tableau.
#define NEURVEC_FOR_EACH_TABLEAU(X) NEURVEC_TABLEAUX(NEURVEC_QUOTED_ENTRY, X)
#define NEURVEC_QUOTED_ENTRY(X, Type, name) X(Type, #name)
