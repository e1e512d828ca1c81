// The one file that knows Python. Each call takes a batch of trees and releases the interpreter lock.
#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/vector.h>

#include "engine.hpp"
#include "fitter.hpp"
#include "placer.hpp"

namespace nb = nanobind;

namespace KERNEL {

template <class T, size_t Dimensions>
using Array = nb::ndarray<T, nb::ndim<Dimensions>, nb::c_contig, nb::device::cpu>;
using Parents = Array<const int32_t, 2>;
using Numbers = nb::ndarray<const double, nb::c_contig, nb::device::cpu>;

template <class A>
void require_shape(const A& array, std::initializer_list<size_t> shape) {
  size_t axis = 0;
  for (const size_t size : shape)
    if (array.shape(axis++) != size) throw std::invalid_argument("an array has the wrong shape");
}

std::vector<double> copied(const Numbers& array) { return {array.data(), array.data() + array.size()}; }

// What one call needs. Its buffers grow on the first tree and serve the rest.
struct Call {
  template <class Lengths>
  Call(const Engine& engine, const Parents& parents, const Lengths& lengths)
      : trees(parents.shape(0)), width(parents.shape(1)), plan(engine.taxa, int(width)) {
    require_shape(lengths, {trees, width});
  }
  nb::gil_scoped_release unlocked;
  [[maybe_unused]] FlushDenormals flush;
  size_t trees, width;
  Plan plan;
};

void make_engine(Engine* self, Array<const uint8_t, 2> codes, Numbers weights,
                 Array<const double, 2> indicators, std::vector<size_t> bounds,
                 const std::vector<Process>& processes, double shortest, double longest, double offset) {
  Characters data{int(codes.shape(0)), int(indicators.shape(1)),
                  codes.shape(1),      {codes.data(), codes.data() + codes.size()},
                  copied(weights),     {indicators.data(), indicators.data() + indicators.size()},
                  std::move(bounds)};
  if (indicators.size() == 0) throw std::invalid_argument("there are no states");
  new (self) Engine(std::move(data), processes, {shortest, longest, offset});
}

// Writes each tree's log-likelihood, expected further gain and number of passes to `results`.
template <class Variables>
void fit(const Engine& engine, Parents parents, Array<double, 2> lengths, Array<const int32_t, 1> held,
         double tolerance, bool exact, int max_passes, Array<const double, 1> floors,
         Array<double, 2> results) {
  Call call(engine, parents, lengths);
  require_shape(held, {call.trees});
  require_shape(floors, {call.trees});
  require_shape(results, {call.trees, 3});
  const auto single = engine.single(), precise = engine.precise();
  Fitter<Variables> fitter(call.plan, engine.bounds, engine.conditioned ? nullptr : single.get(), *precise);
  for (size_t tree = 0; tree < call.trees; ++tree) {
    if (held(tree) >= int(call.width)) throw std::invalid_argument("the held branch is not in the tree");
    const FitResult result = fitter.fit(&parents(tree, 0), &lengths(tree, 0), held(tree),
                                        {tolerance, exact, max_passes, floors(tree)});
    results(tree, 0) = result.lnl, results(tree, 1) = result.gain, results(tree, 2) = result.passes;
  }
}

void place(const Engine& engine, Parents parents, Array<const double, 2> lengths,
           Array<const int32_t, 1> guests, Parents targets, int max_passes, double tolerance, double floor,
           Array<double, 2> scores, Array<double, 3> joints) {
  Call call(engine, parents, lengths);
  const size_t count = targets.shape(1);
  require_shape(guests, {call.trees});
  require_shape(targets, {call.trees});
  require_shape(scores, {call.trees, count});
  require_shape(joints, {call.trees, count, 3});
  if (engine.conditioned) throw std::invalid_argument("placements cannot be conditioned on variation");
  const auto single = engine.single(), precise = engine.precise();
  Placer placer(call.plan, engine.bounds, *single, *precise);
  for (size_t tree = 0; tree < call.trees && count; ++tree) {
    if (guests(tree) < 0) throw std::invalid_argument("the guest is not a node");
    placer.place(&parents(tree, 0), &lengths(tree, 0), guests(tree), &targets(tree, 0), count,
                 {max_passes, tolerance, floor}, &scores(tree, 0), &joints(tree, 0, 0));
  }
}

void pattern_lnl(const Engine& engine, Parents parents, Array<const double, 2> lengths,
                 Array<double, 2> out) {
  Call call(engine, parents, lengths);
  require_shape(out, {call.trees, engine.patterns});
  const auto passes = engine.precise();
  Derivatives at;
  for (size_t tree = 0; tree < call.trees; ++tree) {
    call.plan.build(&parents(tree, 0));
    passes->evaluate(call.plan, &lengths(tree, 0), Order::kValue, at, &out(tree, 0));
  }
}

// Writes the first and second derivative by each branch length as out[tree][node][order - 1].
void derivatives(const Engine& engine, Parents parents, Array<const double, 2> lengths, bool exact,
                 Array<double, 3> out) {
  Call call(engine, parents, lengths);
  require_shape(out, {call.trees, call.width, 2});
  const auto passes = exact ? engine.precise() : engine.single();
  Derivatives at;
  for (size_t tree = 0; tree < call.trees; ++tree) {
    call.plan.build(&parents(tree, 0));
    passes->evaluate(call.plan, &lengths(tree, 0), Order::kCurvature, at, nullptr);
    for (size_t i = 0; i < at.slope.size(); ++i) {
      out(tree, call.plan.branches[i], 0) = at.slope[i];
      out(tree, call.plan.branches[i], 1) = -at.curvature[i];
    }
  }
}

// The paths that this CPU and its operating system can run, slowest first.
std::vector<std::string> cpu_paths() {
  std::vector<std::string> paths{"baseline"};
#ifdef __x86_64__
  if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) paths.push_back("avx2");
  if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
      __builtin_cpu_supports("avx512vl") && __builtin_cpu_supports("avx512bw"))
    paths.push_back("avx512");
#endif
  return paths;
}

void define(nb::module_& module) {
  module.def("cpu_paths", cpu_paths);
  nb::class_<Process>(module, "Process")
      .def("__init__", [](Process* self, Numbers q, Numbers root, Numbers exponents, Numbers powers,
                          Numbers basis, Numbers rates, Numbers shares, std::vector<uint8_t> unseen) {
        new (self) Process{copied(q),     copied(root),  copied(exponents), copied(powers),
                           copied(basis), copied(rates), copied(shares),    std::move(unseen)};
      });
  nb::class_<Engine>(module, "Engine")
      .def("__init__", make_engine)
      .def("fit_lengths", fit<FreeLengths>)
      .def("fit_heights", fit<Heights>)
      .def("place", place)
      .def("pattern_lnl", pattern_lnl)
      .def("derivatives", derivatives);
}

}  // namespace KERNEL

// One more level of macro, so that KERNEL is expanded before it is pasted into a name.
#define KERNEL_MODULE(name) NB_MODULE(name, module)
KERNEL_MODULE(KERNEL) {
  nb::set_leak_warnings(false);  // a stopped run leaves its worker threads holding engines
  KERNEL::define(module);
}
