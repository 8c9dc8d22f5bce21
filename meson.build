project(
  'lrsolve', 'cpp',
  meson_version: '>=1.2',
  default_options: ['cpp_std=c++17', 'buildtype=release', 'warning_level=2'],
)

python = import('python').find_installation(pure: false)
compiler = meson.get_compiler('cpp')
threads = dependency('threads')
arithmetic = compiler.get_supported_arguments('-ffp-contract=fast', '-fcx-fortran-rules', '-fno-math-errno')
as_written = compiler.get_supported_arguments('-ffp-contract=off', '-fopenmp-simd', '-fno-math-errno')

# Baseline first: where the linker finds a library function in several objects, it keeps the first.
instruction_sets = [['baseline', 2, []]]
dispatch = []
if host_machine.cpu_family() == 'x86_64'
  instruction_sets += [['avx2', 4, ['-mavx2', '-mfma']], ['avx512', 8, ['-mavx512f', '-mfma']]]
  dispatch = ['-DLRSOLVE_X86']
endif

numeric = []
foreach isa : instruction_sets
  foreach source, flags : {'numeric': arithmetic, 'precise': as_written}
    numeric += static_library(
      isa[0] + '_' + source, 'kernels' / source + '.cpp',
      cpp_args: flags + isa[2] + ['-DLRSOLVE_ISA=' + isa[0], '-DLRSOLVE_LANES=@0@'.format(isa[1])],
      dependencies: threads,
      gnu_symbol_visibility: 'inlineshidden',
    )
  endforeach
endforeach

python.extension_module(
  '_kernels',
  'kernels/bindings.cpp',
  'kernels/cascade.cpp',
  'kernels/cauchy.cpp',
  'kernels/matching.cpp',
  'kernels/ordering.cpp',
  'kernels/signals.cpp',
  'kernels/sparse.cpp',
  'kernels/symbolic.cpp',
  'kernels/threads.cpp',
  cpp_args: dispatch,
  link_whole: numeric,
  dependencies: [dependency('pybind11'), threads],
  subdir: 'lrsolve',
  install: true,
)

install_subdir('lrsolve', install_dir: python.get_install_dir(), exclude_directories: '__pycache__')
