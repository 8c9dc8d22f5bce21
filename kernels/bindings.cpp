// The Python module. Every size and index is checked here or on construction, and the work runs without the GIL.
#include <pybind11/complex.h>
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <limits>
#include <string>
#include <tuple>

#include "cascade.hpp"
#include "cauchy.hpp"
#include "numeric.hpp"
#include "signals.hpp"

namespace py = pybind11;
using namespace lrsolve;
using namespace py::literals;

namespace {

template <class T>
using Input = py::array_t<T, py::array::c_style | py::array::forcecast>;
using Block = py::array_t<double, py::array::c_style>;
using WithoutGil = py::call_guard<py::gil_scoped_release>;

std::vector<const Kernels*> supported_kernels() {
    std::vector<const Kernels*> found{&baseline::kernels};
#ifdef LRSOLVE_X86
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) found.push_back(&avx2::kernels);
    if (found.size() == 2 && __builtin_cpu_supports("avx512f")) found.push_back(&avx512::kernels);
#endif
    return found;
}

std::atomic<const Kernels*> active{nullptr};

template <class Work>
auto without_gil(Work work) {
    py::gil_scoped_release release;
    return work();
}

template <class T>
std::vector<T> to_vector(const Input<T>& array) {
    require(array.ndim() == 1, "expected a vector");
    return {array.data(), array.data() + array.size()};
}

Indices to_indices(const Input<Offset>& array) {
    require(array.ndim() == 1, "expected a vector");
    Indices result(array.size());
    const Offset* data = array.data();
    for (std::size_t i = 0; i < result.size(); ++i) {
        require(data[i] >= 0 && data[i] < std::numeric_limits<Index>::max(), "index out of range");
        result[i] = Index(data[i]);
    }
    return result;
}

template <class T>
py::array_t<T> to_array(const std::vector<T>& values) {
    return py::array_t<T>(values.size(), values.data());
}

template <class Array>
Offset block_width(const Array& X, Offset rows) {
    require(X.ndim() == 2 && X.shape(0) == rows, "the block has the wrong number of rows");
    require(reinterpret_cast<std::uintptr_t>(X.data()) % alignof(double) == 0, "the block is not aligned");
    return X.shape(1);
}

// The first `rows` rows of a new block whose rows start on cache lines, if its width allows that.
Block aligned_block(Offset rows, Offset spare_rows, Offset width) {
    Block storage((rows + spare_rows) * width + 8);
    double* data = storage.mutable_data();
    data += -(reinterpret_cast<std::uintptr_t>(data) / sizeof(double)) % 8;
    return Block({rows, width}, data, storage);
}

int thread_count(int threads) { return std::clamp(threads, 1, 1024); }

template <class T>
Gemm<T> scipy_gemm(const char* name) {
    const auto capsule = py::module_::import("scipy.linalg.cython_blas").attr("__pyx_capi__")[name].cast<py::capsule>();
    require(std::string(capsule.name()).rfind("void (char *, char *, int *", 0) == 0, "SciPy's BLAS is not 32-bit");
    return reinterpret_cast<Gemm<T>>(capsule.get_pointer());
}

Factor factorize(std::shared_ptr<Symbolic> symbolic,
                 const std::vector<std::tuple<Complex, const Sparse*, const Sparse*>>& summands, bool symmetric,
                 int threads, const py::function& poll) {
    require(symbolic != nullptr, "no analysis given");
    Factor factor;
    factor.symbolic = symbolic;
    factor.sides = symmetric ? 1 : 2;
    std::vector<Term> terms;
    for (const auto& [weight, matrix, transposed] : summands) {
        require(matrix && matrix->size() == symbolic->n && (!transposed || transposed->size() == symbolic->n),
                "a matrix does not have the analysed size");
        terms.push_back({weight, matrix, transposed});
        factor.is_complex |= weight.imag() != 0;
    }
    const Context context{thread_count(threads), scipy_gemm<double>("dgemm"), scipy_gemm<Complex>("zgemm"), [&] {
                              py::gil_scoped_acquire acquire;
                              if (PyErr_CheckSignals() != 0) throw py::error_already_set();
                              poll();
                          }};
    without_gil([&] { active.load()->factorize(factor, terms, context); });
    return factor;
}

// The result is padded to whole vectors. With `widen`, each real column of X becomes a complex one.
Block solve(const Factor& factor, const Input<double>& X, bool transpose, bool widen, int threads) {
    const Kernels& kernels = *active;
    const Offset n = factor.symbolic->n, width = block_width(X, n), step = widen ? 2 : 1;
    const Offset padded = (width * step + kernels.lanes - 1) / kernels.lanes * kernels.lanes;
    Block result = aligned_block(n, factor.symbolic->spare_rows, padded);
    const double* from = X.data();
    double* to = result.mutable_data();
    without_gil([&] {
        copy_padded(from, n, width, step, to, padded, thread_count(threads));
        kernels.solve(factor, to, padded, transpose, thread_count(threads));
    });
    return result;
}

Block multiply(const Sparse& M, double scale, const Input<double>& X, std::optional<Block> add_to, int threads) {
    const Offset width = block_width(X, M.size());
    Block Y = add_to ? *add_to : aligned_block(M.size(), 0, width);
    require(block_width(Y, M.size()) == width, "the blocks differ in width");
    const double* from = X.data();
    double* to = Y.mutable_data();
    without_gil([&] { active.load()->multiply(M, scale, from, to, width, bool(add_to), thread_count(threads)); });
    return Y;
}

void add_precisely(const Sparse& M, double scale, const Input<double>& X, Block high, Block low, int threads) {
    const Offset width = block_width(X, M.size());
    require(block_width(high, M.size()) == width && block_width(low, M.size()) == width, "the blocks differ in width");
    const double* from = X.data();
    double *to_high = high.mutable_data(), *to_low = low.mutable_data();
    without_gil([&] { active.load()->add_precisely(M, scale, from, to_high, to_low, width, thread_count(threads)); });
}

Block scale_rows(const Input<double>& X, const Input<double>& scale) {
    const Offset rows = scale.size(), width = block_width(X, rows);
    Block Y = aligned_block(rows, 0, width);
    const double *x = X.data(), *s = scale.data();
    double* y = Y.mutable_data();
    without_gil([&] {
        for (Offset i = 0; i < rows; ++i)
            for (Offset k = i * width; k < (i + 1) * width; ++k) y[k] = s[i] * x[k];
    });
    return Y;
}

Block gram(const Input<double>& X, const Input<double>& Y) {
    const Offset rows = X.ndim() == 2 ? X.shape(0) : -1, x_width = block_width(X, rows), y_width = block_width(Y, rows);
    Block G({x_width, y_width});
    const double *x = X.data(), *y = Y.data();
    double* g = G.mutable_data();
    without_gil([&] { active.load()->gram(rows, x, x_width, y, y_width, g); });
    return G;
}

Block accumulate_measured(const std::vector<std::pair<double, const Sparse*>>& summands, const Input<double>& X, Block Y,
                          int threads) {
    const Offset rows = X.ndim() == 2 ? X.shape(0) : -1, width = block_width(X, rows);
    require(block_width(Y, rows) == width, "the blocks differ in width");
    std::vector<Term> terms;
    for (const auto& [weight, matrix] : summands) {
        require(matrix && matrix->size() == rows, "a matrix does not have the size of the blocks");
        terms.push_back({weight, matrix, nullptr});
    }
    Block measures({2 * width + 1, width});
    const double* x = X.data();
    double *y = Y.mutable_data(), *to = measures.mutable_data();
    without_gil([&] { active.load()->accumulate_measured(terms, rows, x, y, width, to, thread_count(threads)); });
    return measures;
}

Block cascade_sylvester(const Input<double>& left, const Input<double>& left_gain, const Input<double>& right,
                        const Input<double>& right_gain, const Input<double>& F) {
    require(F.ndim() == 3, "expected a stack of right-hand sides");
    auto cascade = [](const Input<double>& matrix, const Input<double>& gain, Offset size) {
        require(block_width(matrix, size) == size && gain.size() == size, "a coefficient has the wrong size");
        return Cascade{size, matrix.data(), gain.data()};
    };
    const Cascade L = cascade(left, left_gain, F.shape(0)), R = cascade(right, right_gain, F.shape(1));
    const Offset depth = F.shape(2);
    Block X({L.size, R.size, depth}, F.data());
    double* x = X.mutable_data();
    without_gil([&] { solve_cascades(L, R, x, depth); });
    return X;
}

// The transposed factor, for the transposed generators.
Block cauchy_rows(const Input<double>& rates, const Input<double>& generators, double cutoff) {
    const Offset size = rates.size();
    require(generators.ndim() == 2 && generators.shape(1) == size, "expected a generator for each rate");
    std::vector<double> B(generators.data(), generators.data() + generators.size());
    Block factor({size, size});
    const Offset width = generators.shape(0);
    const double* from = rates.data();
    double* to = factor.mutable_data();
    const Offset rank = without_gil([&] { return cauchy_factor(size, from, B.data(), width, cutoff, to); });
    return Block({rank, size}, to, factor);
}

void bind_matrices(py::module_& m) {
    py::class_<Pattern>(m, "Pattern")
        .def_property_readonly("indptr", [](const Pattern& P) { return to_array(P.start); })
        .def_property_readonly("indices", [](const Pattern& P) { return to_array(P.index); });
    py::class_<Sparse, Pattern>(m, "Sparse")
        .def(py::init([](const Input<Offset>& indptr, const Input<Offset>& indices, const Input<double>& data) {
            Sparse M{{to_vector(indptr), to_indices(indices)}, to_vector(data)};
            without_gil([&] { M.check(); });
            return M;
        }))
        .def_property_readonly("data", [](const Sparse& M) { return to_array(M.value); })
        .def("transposed", &Sparse::transposed, WithoutGil())
        .def("asymmetry", &Sparse::asymmetry, WithoutGil())
        .def("transformed",
             [](const Sparse& M, const Input<Offset>& rows, const Input<double>& row_scale,
                const Input<Offset>& columns, const Input<double>& column_scale) {
                 const Indices r = to_indices(rows), c = to_indices(columns);
                 const std::vector<double> rs = to_vector(row_scale), cs = to_vector(column_scale);
                 return without_gil([&] { return M.transformed(r, rs, c, cs); });
             })
        .def("matching",
             [](const Sparse& M) { return to_array(without_gil([&] { return maximum_product_matching(M); })); })
        .def("multiply", &multiply, "scale"_a, "X"_a, "add_to"_a.noconvert(), "threads"_a)
        .def("add_precisely", &add_precisely, "scale"_a, "X"_a, "high"_a.noconvert(), "low"_a.noconvert(),
             "threads"_a);
    py::class_<Graph, Pattern>(m, "Graph")
        .def(py::init([](const std::vector<const Sparse*>& all) { return without_gil([&] { return Graph(all); }); }))
        .def("minimum_fill_order",
             [](const Graph& graph) { return to_array(without_gil([&] { return minimum_fill_order(graph); })); })
        .def_property_readonly("edges", [](const Graph& graph) { return graph.index.size(); });
    m.def("scale_rows", &scale_rows);
    m.def("gram", &gram);
    m.def("cauchy_rows", &cauchy_rows);
    m.def("accumulate_measured", &accumulate_measured, "terms"_a, "X"_a, "Y"_a.noconvert(), "threads"_a);
    m.def("cascade_sylvester", &cascade_sylvester);
}

void bind_factors(py::module_& m) {
    py::class_<Symbolic, std::shared_ptr<Symbolic>>(m, "Symbolic")
        .def(py::init([](const Graph& graph, const Input<Offset>& order) {
            const Indices checked = to_indices(order);
            return without_gil([&] { return std::make_shared<Symbolic>(graph, checked); });
        }))
        .def_property_readonly("order", [](const Symbolic& S) { return to_array(S.order); })
        .def_property_readonly("fronts", [](const Symbolic& S) { return S.fronts.size(); })
        .def_readonly("entries", &Symbolic::entries)
        .def_readonly("flops", &Symbolic::flops);
    py::class_<Factor>(m, "Factor")
        .def(py::init(&factorize), "symbolic"_a, "terms"_a, "symmetric"_a, "threads"_a, "poll"_a)
        .def("solve", &solve, "X"_a, "transpose"_a, "widen"_a, "threads"_a)
        .def_property_readonly(
            "nbytes", [](const Factor& F) { return 8 * (F.sides * F.triangles[0].size() + F.inverse_pivots.size()); })
        .def_readonly("is_complex", &Factor::is_complex)
        .def_readonly("negative", &Factor::negative)
        .def_readonly("perturbed", &Factor::perturbed)
        .def_readonly("growth", &Factor::growth);
}

}  // namespace

PYBIND11_MODULE(_kernels, m) {
    active = supported_kernels().back();
    m.def("instruction_sets", [] {
        std::vector<std::string> names;
        for (const Kernels* kernels : supported_kernels()) names.push_back(kernels->name);
        return names;
    });
    m.def("use_instruction_set", [](const std::string& name) {
        for (const Kernels* kernels : supported_kernels())
            if (name == kernels->name) return void(active = kernels);
        throw std::invalid_argument("this processor lacks the instruction set " + name);
    });
    m.def("keeping_signals", [](const py::function& task) {
        py::object result;
        keeping_signals([&] { result = task(); });
        return result;
    });
    bind_matrices(m);
    bind_factors(m);
}
