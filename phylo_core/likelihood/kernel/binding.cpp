// The one file that knows Python. Each call takes a batch of trees and releases the interpreter lock.
#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>
#include <nanobind/stl/shared_ptr.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/vector.h>

#include "fitter.hpp"
#include "placer.hpp"

namespace nb = nanobind;
using namespace nb::literals;

namespace KERNEL {

template <class T, size_t Dimensions>
using Array = nb::ndarray<T, nb::ndim<Dimensions>, nb::c_contig, nb::device::cpu>;
using Parents = Array<const int32_t, 2>;
using Numbers = nb::ndarray<const double, nb::c_contig, nb::device::cpu>;

template <class A>
void require_shape(const A& array, std::initializer_list<size_t> shape) {
  size_t axis = 0;
  for (const size_t size : shape) require(array.shape(axis++) == size, "an array has the wrong shape");
}

std::vector<double> copied(const Numbers& array) { return {array.data(), array.data() + array.size()}; }

// What one call needs. Its buffers grow on the first tree and serve the rest.
struct Call {
  template <class Lengths>
  Call(const Engine& engine, const Parents& parents, const Lengths& lengths)
      : trees(parents.shape(0)), width(parents.shape(1)), plan(engine.plan(width)) {
    require_shape(lengths, {trees, width});
  }
  nb::gil_scoped_release unlocked;
  [[maybe_unused]] FlushDenormals flush;
  size_t trees, width;
  Plan plan;
};

void make_characters(Characters* self, Array<const uint8_t, 2> codes, Numbers weights,
                     Array<const double, 2> allowed, const std::vector<uint8_t>& constant_states) {
  require(weights.size() == codes.shape(1), "each pattern needs a weight");
  new (self)
      Characters(codes.data(), int(codes.shape(0)), copied(weights),
                 {allowed.data(), allowed.data() + allowed.size()}, int(allowed.shape(1)), constant_states);
}

void set_site_matrices(SiteMatrices& self, size_t first, Array<const double, 2> frequencies,
                       Array<const double, 2> exponents, Array<const double, 3> vectors) {
  const size_t count = frequencies.shape(0), n = SiteMatrices::kStates;
  require_shape(frequencies, {count, n}), require_shape(exponents, {count, n}),
      require_shape(vectors, {count, n, n});
  require(first + count <= self.count, "there are more matrices than patterns");
  for (size_t k = 0; k < count; ++k)
    self.set(first + k, &frequencies(k, 0), &exponents(k, 0), &vectors(k, 0, 0));
}

// Rivals are scored in the precision of the trees that they will meet, so that its bias cancels.
void make_rivals(Rivals* self, const Engine& engine, Parents parents, Array<const double, 2> lengths) {
  Call call(engine, parents, lengths);
  Rivals rivals(engine);
  Passes passes = engine.conditioned ? engine.precise() : engine.single();
  Derivatives at;
  for (size_t tree = 0; tree < call.trees; ++tree) {
    Buffer<float> values(engine.size);
    call.plan.build(&parents(tree, 0));
    passes.evaluate(call.plan, &lengths(tree, 0), Order::kValue, at, {values.data(), nullptr});
    if (!std::isfinite(at.lnl))
      engine.precise().evaluate(call.plan, &lengths(tree, 0), Order::kValue, at, {values.data(), nullptr});
    if (std::isfinite(at.lnl)) rivals.add(at.lnl, std::move(values));
  }
  new (self) Rivals(std::move(rivals));
}

Cutoff cutoff_for(const Engine& engine, double floor, const Rivals* rivals, double z, double margin) {
  require(!rivals || rivals->size == engine.size, "the rivals are of other data");
  return {floor, rivals, z, margin};
}

// Writes each tree's log-likelihood, expected further gain, passes, and its rival's lead and standard error.
template <class Variables>
void fit(const Engine& engine, Parents parents, Array<double, 2> lengths, Array<const int32_t, 1> held,
         double tolerance, bool exact, int max_passes, Array<const double, 1> floors, const Rivals* rivals,
         double z, double margin, Array<double, 2> results) {
  Call call(engine, parents, lengths);
  require_shape(held, {call.trees}), require_shape(floors, {call.trees}),
      require_shape(results, {call.trees, 5});
  Fitter<Variables> fitter(call.plan, engine);
  for (size_t tree = 0; tree < call.trees; ++tree) {
    require(held(tree) < int(call.width), "the held branch is not in the tree");
    const FitSettings settings{tolerance, exact, max_passes,
                               cutoff_for(engine, floors(tree), rivals, z, margin)};
    const FitResult result = fitter.fit(&parents(tree, 0), &lengths(tree, 0), held(tree), settings);
    results(tree, 0) = result.lnl, results(tree, 1) = result.gain, results(tree, 2) = result.passes;
    results(tree, 3) = result.lead.delta, results(tree, 4) = result.lead.se;
  }
}

// Writes each placement's score and its rival's lead and standard error, and its three lengths.
void place(const Engine& engine, Parents parents, Array<const double, 2> lengths,
           Array<const int32_t, 1> subtrees, Parents targets, int max_passes, double tolerance, double floor,
           const Rivals* rivals, double z, double margin, double behind_best, Array<double, 3> results,
           Array<double, 3> attached) {
  Call call(engine, parents, lengths);
  const size_t count = targets.shape(1);
  require_shape(subtrees, {call.trees}), require_shape(targets, {call.trees});
  require_shape(results, {call.trees, count, 3}), require_shape(attached, {call.trees, count, 3});
  require(!engine.conditioned, "placements cannot be conditioned on variation");
  const PlaceSettings settings{max_passes, tolerance, cutoff_for(engine, floor, rivals, z, margin),
                               behind_best};
  Placer placer(call.plan, engine);
  for (size_t tree = 0; tree < call.trees && count; ++tree) {
    require(subtrees(tree) >= 0, "the subtree is not a node");
    placer.place(&parents(tree, 0), &lengths(tree, 0), subtrees(tree), &targets(tree, 0), count, settings,
                 &results(tree, 0, 0), &attached(tree, 0, 0));
  }
}

// `places` says where each of the engine's patterns stands in the output.
void pattern_lnl(const Engine& engine, Parents parents, Array<const double, 2> lengths,
                 Array<const int64_t, 1> places, Array<double, 2> out) {
  Call call(engine, parents, lengths);
  require_shape(places, {engine.patterns}), require_shape(out, {call.trees, engine.patterns});
  for (size_t k = 0; k < engine.patterns; ++k)
    require(size_t(places(k)) < engine.patterns, "a place is out of range");
  Passes passes = engine.precise();
  Derivatives at;
  std::vector<double> values(engine.size);
  for (size_t tree = 0; tree < call.trees; ++tree) {
    call.plan.build(&parents(tree, 0));
    passes.evaluate(call.plan, &lengths(tree, 0), Order::kValue, at, {nullptr, values.data()});
    const int64_t* place = places.data();
    for (const Partition& partition : engine.partitions)
      for (size_t k = 0; k < partition.count; ++k) out(tree, *place++) = values[partition.offset + k];
  }
}

// Writes the first and second derivative by each branch length as out[tree][node][order - 1].
void derivatives(const Engine& engine, Parents parents, Array<const double, 2> lengths, bool exact,
                 bool second, Array<double, 3> out) {
  Call call(engine, parents, lengths);
  require_shape(out, {call.trees, call.width, 2});
  Passes passes = exact ? engine.precise() : engine.single();
  Derivatives at;
  for (size_t tree = 0; tree < call.trees; ++tree) {
    call.plan.build(&parents(tree, 0));
    passes.evaluate(call.plan, &lengths(tree, 0), second ? Order::kCurvature : Order::kSlope, at);
    for (size_t i = 0; i < at.slope.size(); ++i) {
      out(tree, call.plan.branches[i], 0) = at.slope[i];
      out(tree, call.plan.branches[i], 1) = second ? -at.curvature[i] : 0;
    }
  }
}

template <class T>
nb::object to_numpy(std::vector<T> values) {
  auto* owned = new std::vector<T>(std::move(values));
  nb::capsule owner(owned, [](void* vector) noexcept { delete static_cast<std::vector<T>*>(vector); });
  return nb::ndarray<nb::numpy, T, nb::ndim<1>>(owned->data(), {owned->size()}, owner).cast();
}

// For one tree and one partition. Returns the nodes of the branches, and the fields of `Derivatives`.
nb::tuple model_derivatives(const Engine& engine, Parents parents, Array<const double, 2> lengths,
                            bool transitions) {
  require(engine.partitions.size() == 1 && parents.shape(0) == 1, "this takes one partition and one tree");
  const Partition& partition = engine.partitions[0];
  const size_t n = partition.characters->states;
  Derivatives at;
  std::vector<int> branches;
  {
    Call call(engine, parents, lengths);
    call.plan.build(&parents(0, 0));
    branches = call.plan.branches;
    Passes passes = engine.precise();
    if (transitions)
      at.transitions.resize((passes.classes * branches.size() * n + partition.components.size()) * n);
    passes.evaluate(call.plan, &lengths(0, 0), Order::kModel, at);
  }
  return nb::make_tuple(to_numpy(std::move(branches)), at.lnl, to_numpy(std::move(at.slope)),
                        to_numpy(std::move(at.curvature)), to_numpy(std::move(at.squares)),
                        to_numpy(std::move(at.products)), to_numpy(std::move(at.transitions)));
}

// The variables in which a fit moves one tree's lengths, for an optimiser that also moves the model.
template <class Variables>
class TreeVariables {
 public:
  TreeVariables(std::vector<int32_t> parents, const std::vector<double>& lengths, const Bounds& bounds)
      : parents_(std::move(parents)),
        plan_(std::vector<char>((parents_.size() + 1) / 2, true), int(parents_.size())),
        variables_(plan_, bounds) {
    require(lengths.size() == parents_.size(), "each node needs a length");
    plan_.build(parents_.data());
    variables_.start(parents_.data(), lengths.data(), -1, start);
  }

  // Writes the lengths of each row of variables.
  void to_lengths(Array<const double, 2> points, Array<double, 2> out) {
    require_shape(points, {points.shape(0), start.size()}),
        require_shape(out, {points.shape(0), parents_.size()});
    for (size_t k = 0; k < points.shape(0); ++k)
      variables_.to_lengths({&points(k, 0), &points(k, 0) + start.size()}, &out(k, 0));
  }

  nb::tuple step_limits(const Vector& x) const {
    require(x.size() == start.size(), "the number of variables is wrong");
    Vector low(x.size()), high(x.size());
    variables_.limits(x, low, high);
    return nb::make_tuple(to_numpy(std::move(low)), to_numpy(std::move(high)));
  }

  static void define(nb::module_& module, const char* name) {
    nb::class_<TreeVariables>(module, name)
        .def(nb::init<std::vector<int32_t>, const std::vector<double>&, const Bounds&>())
        .def_ro("start", &TreeVariables::start)
        .def("to_lengths", &TreeVariables::to_lengths)
        .def("step_limits", &TreeVariables::step_limits);
  }

  Vector start;

 private:
  std::vector<int32_t> parents_;
  Plan plan_;
  Variables variables_;
};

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
  nb::class_<Bounds>(module, "Bounds").def(nb::init<double, double, double>());
  nb::class_<Characters>(module, "Characters").def("__init__", make_characters);
  nb::class_<SiteMatrices>(module, "SiteMatrices")
      .def("__init__",
           [](SiteMatrices* self, Array<const double, 2> exchangeabilities, size_t count) {
             require_shape(exchangeabilities, {SiteMatrices::kStates, SiteMatrices::kStates});
             new (self) SiteMatrices(exchangeabilities.data(), count);
           })
      .def("set", set_site_matrices);
  nb::class_<Component>(module, "Component")
      .def("__init__", [](Component* self, Numbers q, Numbers root, Numbers exponents, Numbers powers,
                          Numbers basis, Numbers rates, Numbers shares) {
        new (self) Component{copied(q),     copied(root),  copied(exponents), copied(powers),
                             copied(basis), copied(rates), copied(shares)};
      });
  nb::class_<Partition>(module, "Partition")
      .def(
          "__init__",
          [](Partition* self, std::shared_ptr<Characters> characters, std::vector<Component> components,
             std::shared_ptr<SiteMatrices> site_matrices, size_t first, size_t count) {
            new (self) Partition{characters, std::move(components), site_matrices, first, count, 0};
          },
          "characters"_a, "components"_a, "site_matrices"_a.none(), "first"_a, "count"_a);
  nb::class_<Lineage>(module, "Lineage").def(nb::init<int, std::vector<int32_t>, std::vector<double>>());
  nb::class_<Rivals>(module, "Rivals").def("__init__", make_rivals);
  const auto define_fit = [](auto& engine, const char* name, auto function) {
    engine.def(name, function, "parents"_a, "lengths"_a, "held"_a, "tolerance"_a, "exact"_a, "max_passes"_a,
               "floors"_a, "rivals"_a.none(), "z"_a, "margin"_a, "results"_a);
  };
  nb::class_<Engine> engine(module, "Engine");
  engine.def(nb::init<std::vector<Partition>, std::vector<Lineage>, const Bounds&>())
      .def("place", place, "parents"_a, "lengths"_a, "subtrees"_a, "targets"_a, "max_passes"_a, "tolerance"_a,
           "floor"_a, "rivals"_a.none(), "z"_a, "margin"_a, "behind_best"_a, "results"_a, "attached"_a)
      .def("pattern_lnl", pattern_lnl)
      .def("derivatives", derivatives)
      .def("model_derivatives", model_derivatives);
  define_fit(engine, "fit_lengths", fit<FreeLengths>);
  define_fit(engine, "fit_heights", fit<Heights>);
  TreeVariables<FreeLengths>::define(module, "FreeLengths");
  TreeVariables<Heights>::define(module, "Heights");
}

}  // namespace KERNEL

// One more level of macro, so that KERNEL is expanded before it is pasted into a name.
#define KERNEL_MODULE(name) NB_MODULE(name, module)
KERNEL_MODULE(KERNEL) {
  nb::set_leak_warnings(false);  // a stopped run leaves its worker threads holding engines
  KERNEL::define(module);
}
