// Binds the kernels of adaptive elements.
#include "adaptive/kernels.h"
#include "binding/tensors.h"

namespace tmorph::binding {
namespace {

// A contiguous tensor with the dtype, and the number of planes, that a kernel expects.
Array dense(const Optional& tensor, std::size_t ndim, Dtype dtype, i64 planes) {
  const Array array = view(tensor, ndim);
  require(!array.present || (contiguous(array).dtype == dtype && array.planes == planes),
          "a tensor has the wrong dtype or shape");
  return array;
}

Array like(const Tensor& tensor, std::size_t ndim, const Array& model) {
  const Array array = dense(tensor, ndim, model.dtype, model.planes);
  require(array.size == contiguous(model).size, "two tensors differ in shape");
  return array;
}

template <class T>
T* vector_of(const Tensor& tensor, Dtype dtype, i64 length) {
  const Array array = dense(tensor, 1, dtype, 1);
  require(array.size[2] == length, "a vector has the wrong length");
  return static_cast<T*>(array.data);
}

Monitor monitor_of(const Tensor& counters) { return {vector_of<i64>(counters, Dtype::I64, 2)}; }

Pilot pilot_of(const Array& array, i64 channels, int connectivity) {
  require(channels > 0 && contiguous(array).planes % channels == 0 && connectivity > 0, "the pilot is malformed");
  require(volume(array.size) < kTop<std::int32_t>, "the pilot is too large");
  return {array, channels, connectivity};
}

Graph graph_of(const Optional& children, const Tensor& roots, i64 pixels) {
  const Array pairs = dense(children, 2, Dtype::I32, 1);
  require(!pairs.present || pairs.size[2] == 2, "a node has two children");
  const Graph graph{static_cast<const std::int32_t*>(pairs.data), vector_of<std::int32_t>(roots, Dtype::I32, pixels),
                    pixels, pairs.present ? pairs.size[1] : 0};
  require(pixels + graph.unions <= kTop<std::int32_t>, "a graph is too large");
  std::uint32_t strays = 0;
  for (i64 i = 0; i < 2 * graph.unions; ++i)
    strays |= std::uint32_t(graph.children[i]) >= std::uint32_t(pixels + i / 2);
  for (i64 i = 0; i < pixels; ++i) strays |= std::uint32_t(graph.roots[i]) >= std::uint32_t(pixels + graph.unions);
  require(!strays, "a graph names a node that it does not have");
  return graph;
}

Array members_of(const Tensor& members, const Array& values) {
  const Array array = view(members, 2);
  require(array.planes == values.planes, "the members do not match the image");
  return array;
}

// (lanes, pixels), of any strides, for keys of (pixels, lanes).
Array turned(const Tensor& tensor, Dtype dtype, const Array& keys) {
  const Array array = view(tensor, 2);
  require(array.dtype == dtype && array.size == Point{1, keys.size[2], keys.size[1]} && keys.size[1] <= kLastPosition,
          "keys do not match their planes");
  return array;
}

MemberFilter filter_of(const Tensor& image, const Tensor& members, i64 begin, const Tensor& heights,
                       const Tensor& weights, const Tensor& mix) {
  const Array array = view(image, 2), lists = members_of(members, contiguous(array));
  Array cells = array, rows = array;
  cells.size = {1, array.size[2], lists.size[2]}, rows.size = {1, 1, array.size[2]};
  return {array,
          lists,
          begin,
          matching(heights, 2, cells, array.dtype),
          matching(weights, 2, cells, array.dtype),
          matching(mix, 1, rows, array.dtype)};
}

Array strip_of(const Tensor& tensor, const MemberFilter& filter) {
  Array strip = filter.image;
  strip.size[1] = filter.members.size[1];
  return contiguous(matching(tensor, 2, strip, strip.dtype));
}

}  // namespace

void bind_adaptive(nb::module_& m) {
  using T = const Tensor&;
  using O = const Optional&;

  def(m, "grow",
      [](T pilot, std::size_t ndim, i64 channels, int connectivity, i64 size, double radius, double penalty, i64 begin,
         i64 end, O members, O measures) {
        const Array array = view(pilot, ndim);
        const Pilot checked = pilot_of(array, channels, connectivity);
        const Array lists = dense(members, 2, Dtype::I32, array.planes / channels);
        const Array shapes = dense(measures, 2, Dtype::F64, array.planes / channels);
        require((!lists.present || lists.size[1] == end - begin) &&
                    (!shapes.present || shapes.size == Point{1, end - begin, 3}),
                "an output does not match the strip");
        require(size > 0 || (radius >= 0 && penalty >= 0), "an amoeba needs a radius and a penalty");
        grow(checked, {size, radius, penalty}, begin, end, lists, shapes);
      });
  def(m, "to_keys", [](T planes, bool maximum, T keys) {
    const Array array = dense(keys, 2, Dtype::I64, view(planes, 2).planes);
    to_keys(turned(planes, Dtype::F32, array), maximum, array);
  });
  def(m, "to_positions", [](T keys, T positions) {
    const Array array = dense(keys, 2, Dtype::I64, view(positions, 2).planes);
    to_positions(array, turned(positions, Dtype::I32, array));
  });
  def(m, "member_pick", [](T planes, T positions, T values) {
    const Array array = view(planes, 2);
    member_pick(array, contiguous(matching(positions, 2, array, Dtype::I32)), like(values, 2, array));
  });
  def(m, "member_spread", [](T values, T positions, T planes) {
    const Array array = view(values, 2);
    member_spread(array, contiguous(matching(positions, 2, array, Dtype::I32)), like(planes, 2, array));
  });
  def(m, "member_mrl", [](T image, T members, i64 begin, T heights, T weights, T mix, T ranks, T values, T alpha) {
    const MemberFilter f = filter_of(image, members, begin, heights, weights, mix);
    member_mrl(f, matching(ranks, 1, f.mix, Dtype::I64), strip_of(values, f), strip_of(alpha, f));
  });
  def(m, "member_mrl_backward",
      [](T image, T members, i64 begin, T heights, T weights, T mix, T grad, T alpha, double sigma, bool gaussian,
         T to_image, T to_heights, T to_weights, T to_rho, T to_mix) {
        const MemberFilter f = filter_of(image, members, begin, heights, weights, mix);
        const auto sums = [](T tensor, std::size_t ndim, const Array& model) {
          return contiguous(matching(tensor, ndim, model, Dtype::F64));
        };
        member_mrl_backward(strip_of(grad, f), strip_of(alpha, f), f, sigma,
                            gaussian ? Impulse::Gaussian : Impulse::Sech2,
                            {like(to_image, 2, f.image), sums(to_heights, 2, f.heights), sums(to_weights, 2, f.heights),
                             sums(to_rho, 1, f.mix), sums(to_mix, 1, f.mix)});
      });
  def(m, "member_reduce", [](T values, T members, i64 begin, bool transposed, T result) {
    const Array array = view(values, 2);
    member_reduce(array, members_of(members, array), begin, transposed, like(result, 2, array));
  });
  def(m, "member_select", [](T keys, T members, i64 begin, i64 rank, double quantile, T result) {
    const Array array = view(keys, 2);
    require(array.dtype == Dtype::I64, "keys are int64");
    member_select(array, members_of(members, array), begin, {rank, quantile}, like(result, 2, array));
  });
  def(m, "ellipse_reduce", [](T values, T shapes, T spans, bool transposed, T result) {
    const Array array = view(values, 3), numbers = view(shapes, 2), table = dense(spans, 3, Dtype::I32, 1);
    require(numbers.dtype == Dtype::I32 && numbers.planes == array.planes &&
                numbers.size == Point{1, array.size[0], array.size[1]} && numbers.stride[2] == 1 &&
                table.size[1] % 2 == 1 && table.size[2] == 2,
            "the shapes do not match the image");
    ellipse_reduce(array, numbers, table, transposed, like(result, 3, array));
  });

  // The children are as many as they turn out to be, so this one result is allocated here.
  m.def("ganse_graph", [](T pilot, std::size_t ndim, int connectivity, double tolerance, i64 most_nodes, T roots,
                          T counters) {
    using Children = std::vector<std::int32_t>;
    const Array array = view(pilot, ndim);
    require(tolerance >= 0, "a tolerance is negative");
    auto children = std::make_unique<Children>();
    {
      const nb::gil_scoped_release release;
      *children = ganse_graph(pilot_of(array, array.planes, connectivity), tolerance, most_nodes,
                              vector_of<std::int32_t>(roots, Dtype::I32, volume(array.size)), monitor_of(counters));
    }
    children->reserve(1);
    const nb::capsule owner(children.get(), [](void* p) noexcept { delete static_cast<Children*>(p); });
    Children& kept = *children.release();
    return nb::ndarray<nb::pytorch, std::int32_t>(kept.data(), {kept.size() / 2, 2}, owner);
  });
  def(m, "graph_reduce", [](T values, O children, T roots, bool transposed, T result) {
    const Array array = view(values, 1);
    graph_reduce(array, graph_of(children, roots, array.size[2]), transposed, like(result, 1, array));
  });
  def(m, "graph_select", [](T keys, O children, T roots, i64 rank, double quantile, T result, T counters) {
    const i64 pixels = i64(keys.size());
    graph_select(vector_of<i64>(keys, Dtype::I64, pixels), graph_of(children, roots, pixels), {rank, quantile},
                 vector_of<i64>(result, Dtype::I64, pixels), monitor_of(counters));
  });
  def(m, "graph_extension", [](O children, T roots, T result, T counters) {
    const Array array = dense(result, result.ndim(), Dtype::F64, 1);
    graph_extension(graph_of(children, roots, volume(array.size)), array.size, static_cast<double*>(array.data),
                    monitor_of(counters));
  });
}

}  // namespace tmorph::binding
