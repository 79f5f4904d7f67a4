// Loadable modules. They keep CUDA, MPI and AVX-512 code out of a process that does not use them.
//
// Module NAME is `neurvec/NAME.so` beside the library, or the file in the variable NEURVEC_MODULE_<NAME>.
#pragma once

#include <filesystem>
#include <string>

#define NEURVEC_MODULE_EXPORT extern "C" __attribute__((visibility("default")))

namespace neurvec::detail {

std::filesystem::path library_folder();

bool has_module(const std::string& name);
bool module_is_replaced(const std::string& name);
std::filesystem::path module_path(const std::string& name);

/// Loads a shared object for good, and finds a symbol in it. Throws RunError.
void* load_symbol(const std::filesystem::path& path, const char* symbol);

template <class Function>
Function module_function(const std::string& name, const char* symbol) {
  return reinterpret_cast<Function>(load_symbol(module_path(name), symbol));
}

}  // namespace neurvec::detail
