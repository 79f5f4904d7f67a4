// Feeds damaged copies of sound input to a reader. It must accept each or throw InputError; the sanitizers
// catch anything worse. Usage: neurvec_fuzz READER ROUNDS [SEED]
#include <cmath>
#include <cstdio>
#include <filesystem>
#include <functional>
#include <map>
#include <nlohmann/json.hpp>
#include <random>
#include <string>
#include <vector>

#include <neurvec/host/errors.hpp>
#include <neurvec/host/expr/parser.hpp>
#include <neurvec/host/files/csv.hpp>
#include <neurvec/host/files/encoding.hpp>
#include <neurvec/host/files/json.hpp>
#include <neurvec/host/files/npy.hpp>
#include <neurvec/host/files/safetensors.hpp>

namespace neurvec::detail {
namespace {

struct Target {
  std::vector<std::string> samples;
  std::function<void(const std::string&)> read;
};

void require(bool condition) {
  if (!condition) throw std::logic_error("a reader accepted input and broke its contract");
}

std::string damaged(std::string bytes, std::mt19937& random) {
  const std::vector<std::string> pieces = {"(",
                                           ")",
                                           ",",
                                           ";",
                                           "\t",
                                           " ",
                                           "\"",
                                           "'",
                                           "\n",
                                           "\r",
                                           "#",
                                           "-",
                                           "^",
                                           "e",
                                           ".",
                                           "0",
                                           "9999999999999999999",
                                           "nan",
                                           "[",
                                           "]",
                                           "{",
                                           "}",
                                           ":",
                                           "x",
                                           "<",
                                           "=",
                                           " not ",
                                           "if(",
                                           "k(",
                                           "\xff\xfe",
                                           "\xce",
                                           std::string(1, '\0')};
  for (unsigned edits = 1 + random() % 3; edits > 0; --edits) {
    const std::size_t at = random() % (bytes.size() + 1);
    const std::size_t length = random() % 8;
    const std::string& piece = pieces[random() % pieces.size()];
    switch (random() % 6) {
      case 0:
        bytes.erase(at, length);
        break;
      case 1:
        bytes.insert(at, piece);
        break;
      case 2:
        bytes.insert(at, bytes.substr(random() % (bytes.size() + 1), 3 * length));
        break;
      case 3:
        bytes.replace(at, 1, 1, static_cast<char>(random()));
        break;
      case 4:
        bytes.replace(at, piece.size(), piece);
        break;
      default:
        bytes.resize(random() % 4 == 0 ? at : bytes.size());
    }
  }
  return bytes;
}

void read_csv_sample(const std::string& bytes) {
  ColumnRequest request =
      bytes.size() % 2 == 0 ? ColumnRequest{{"x", "y"}} : ColumnRequest{{"x"}, {"x", "y"}, true, {"z"}};
  request.others = static_cast<OtherColumns>(bytes.size() / 2 % 4);
  const Table table = parse_csv(bytes, request, "fuzz");
  for (const Label& label : table.labels) require(label.rows() * table.names.size() == table.values.size());
  require(!table.values.empty() && table.values.size() % table.names.size() == 0);
  for (const double value : table.values) require(std::isfinite(value));
}

void read_npy_sample(const std::string& bytes) {
  static const ScratchFolder folder(std::filesystem::temp_directory_path());
  write_scratch(folder.path() / "a.npy", bytes);
  const NpyArray array(folder.path() / "a.npy", 2);
  require(array.read(0, array.trajectories()).size() <= bytes.size());
}

void read_json_sample(const std::string& bytes) {
  const Json value = parse_json(decode_text(bytes, "fuzz"), "fuzz");
  require(parse_json(json_text(value), "fuzz") == value);
}

void read_tensors_sample(const std::string& bytes) {
  for (const auto& entry : decode_tensors(bytes, "fuzz").tensors)
    require(entry.second.values.size() <= bytes.size());
}

void read_expression_sample(const std::string& text) {
  Graph graph;
  graph.add_table("k", std::vector{0.0, 1.0, 4.0}, std::vector{2.0, 3.0, 1.0}, true);
  Scope scope = make_scope(graph, {"x", "θ"}, {"a"});
  define({{"e", {"e", text}}, {"b", {"b", "e*x"}}}, scope, graph);
  std::vector<double> values;
  graph.evaluate(std::vector{1.0, 2.0}, std::vector{3.0}, 0, values);
  require(scope["b"] < std::ssize(values));
}

std::map<std::string, Target> targets() {
  const std::string numbers(48, '\x01');
  std::string fortran = npy_header({2, 3, 2}, 4);
  fortran.replace(fortran.find("False"), 5, "True ");
  return {{"csv",
           {{"x,y\n1.5,2\n3,4e1\n", "Title\n\n;x;y\n0;1,5;2\n", "# x y\n1 2\n3 4\n", ",0,1\n0,1,2\n",
             "id,x,y,note\n#1,1,2,\"a \"\"b\"\",\nc\"\n=2,3,4,\n",
             std::string("\xff\xfe\x31\0,\0\x32\0\n\0", 10)},
            read_csv_sample}},
          {"npy", {{npy_header({3, 2}, 8) + numbers, fortran + numbers}, read_npy_sample}},
          {"json", {{R"({"a": [1, 2.5e3, {"b": null}], /* c */ "é": "\u00e9"} // d)"}, read_json_sample}},
          {"tensors",
           {{encode_tensors({"", {{"k", "v"}}, {{"a", {{2, 1}, {1, 2}}}, {"b", {{0}, {}}}}})},
            read_tensors_sample}},
          {"expression",
           {{"-x^2 + sin(θ*a)/(1 + t)", "atan2(x, 1e-3)**-2.5 - max(pi, pow(a, 3))",
             "if(0 < x <= a and not t != 2 or θ, k(mod(t, 3)), floor(k(1e9)/0))",
             "a*(x + 4)/(1 - exp(-(x + 4)/θ)) + exprel(sign(x))"},
            read_expression_sample}}};
}

int fuzz(const Target& target, long rounds, unsigned long seed) {
  std::mt19937 random(seed);
  long accepted = 0;
  for (long round = 0; round < rounds; ++round) {
    const std::string bytes = damaged(target.samples[random() % target.samples.size()], random);
    try {
      target.read(bytes);
      ++accepted;
    } catch (const InputError&) {
      continue;
    } catch (const std::exception& error) {
      std::printf("round %ld: %s\n%s\n", round, error.what(), bytes.c_str());
      return 1;
    }
  }
  std::printf("%ld of %ld accepted\n", accepted, rounds);
  return accepted > 0 && accepted < rounds ? 0 : 1;
}

}  // namespace
}  // namespace neurvec::detail

int main(int count, char** arguments) {
  using namespace neurvec::detail;
  if (count < 3) return 2;
  return fuzz(targets().at(arguments[1]), std::stol(arguments[2]), count > 3 ? std::stoul(arguments[3]) : 1);
}
