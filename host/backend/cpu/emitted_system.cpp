#include <neurvec/host/backend/cpu/emitted_system.hpp>
#include <neurvec/kernels/functions.hpp>

namespace neurvec::detail {
namespace {

using machine::Helper;

template <class Real>
struct Helpers {
  using Register = typename Simd<Real>::Register;
  using V = Pack<Real>;

  static Register factorial(Register x) { return detail::factorial(V(FromRegisters{}, x)).parts[0]; }
  static Register rank(const Real* table, Register x) {
    return table_rank(table, V(FromRegisters{}, x)).parts[0];
  }
  static Register entry(const Real* column, Register rank) {
    return table_entry(column, V(FromRegisters{}, rank)).parts[0];
  }

  static Register rank_in_row(const Real* array, Register x, Register row) {
    return row_rank(array, V(FromRegisters{}, x), V(FromRegisters{}, row)).parts[0];
  }

  static Register entry_of_row(const Real* array, Register rank, Register row) {
    return row_entry(array, V(FromRegisters{}, rank), V(FromRegisters{}, row)).parts[0];
  }

  static const void* address_of(Helper helper) {
    using Unary = Register (*)(Register);
    using Binary = Register (*)(Register, Register);
    const auto address = [](auto function) { return reinterpret_cast<const void*>(function); };
#define NEURVEC_ADDRESS(name) address(static_cast<Unary>(vector_library::name)),
    const std::array addresses = {NEURVEC_VECTOR_LIBRARY_FUNCTIONS(NEURVEC_ADDRESS)
                                      address(static_cast<Binary>(vector_library::atan2)),
                                  address(factorial),
                                  address(rank),
                                  address(entry),
                                  address(rank_in_row),
                                  address(entry_of_row)};
#undef NEURVEC_ADDRESS
    static_assert(addresses.size() == static_cast<std::size_t>(Helper::row_entry) + 1);
    return addresses[static_cast<std::size_t>(helper)];
  }
};

}  // namespace

machine::Target target_of(Precision precision) {
  return {
      .register_bytes = NEURVEC_SIMD_BYTES,
      .lane_bytes = bytes_of(precision),
      .helper = precision == Precision::float32 ? Helpers<float>::address_of : Helpers<double>::address_of};
}

EmittedProgram::EmittedProgram(const Program& program, Precision precision, bool energy_only,
                               const std::string& prefix)
    : given(program.given),
      directions(program.directions),
      uses_time(program.uses_time),
      tabulated(!program.graph.table_data().empty()),
      guarded(program.guarded),
      has_siphons(program.has_siphons()),
      has_sigmoids(program.has_sigmoids()),
      is_screened(program.is_screened),
      is_guarded(program.is_guarded),
      in_siphon(program.in_siphon),
      sums_sigmoids(program.sums_sigmoids),
      events(program.events.value_or(EventFacts{.is_observed = std::vector(program.dimension, true)})),
      reverse(program.reverse.value_or(ReverseFacts{})),
      pivots(program.pivots),
      sparse_factors(program.sparse_factors),
      ranks(sparse_factors ? sparse_factors->ranks() : std::vector<int>()) {
  for (const auto& [store, size] : program.sizes) sizes[static_cast<int>(store)] = size;
  const machine::Target target = target_of(precision);
  machine::CodeWriter writer(target);
  std::vector<Role> roles;
  for (const Routine& routine : program.routines) {
    if (routine.role != Role::derive && (routine.role == Role::invariant) != energy_only) continue;
    emit_routine(program, routine, target, prefix, writer);
    roles.push_back(routine.role);
  }
  routines = std::move(writer).finish();
  for (std::size_t i = 0; i < roles.size(); ++i)
    functions[static_cast<int>(roles[i])].push_back(routines.functions[i]);
}

}  // namespace neurvec::detail
