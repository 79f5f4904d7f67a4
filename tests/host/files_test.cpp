#include <fmt/core.h>

#include <cmath>
#include <filesystem>
#include <random>

#include <neurvec/host/files/csv.hpp>
#include <neurvec/host/files/csv_line.hpp>
#include <neurvec/host/files/npy.hpp>
#include <neurvec/host/files/safetensors.hpp>
#include <neurvec/tests/support/support.hpp>

namespace neurvec::detail {
namespace {

Values table_of(const std::string& text) {
  return parse_csv(text, {{"x", "é"}}, "table.csv").values;
}

std::string utf16(const std::string& latin1, bool big_endian) {
  std::string wide;
  for (const char letter : latin1) wide += big_endian ? std::string{0, letter} : std::string{letter, 0};
  return wide;
}

std::string with_header(const std::string& header, std::size_t data_bytes) {
  const std::uint64_t length = header.size();
  return std::string(reinterpret_cast<const char*>(&length), sizeof(length)) + header +
         std::string(data_bytes, '\0');
}

}  // namespace

TEST_CASE("a table gives the same numbers however it was saved", "[files]") {
  const std::vector<std::string> forms = {"x,é\n1.5,2\n-3,0.04\n",
                                          "1.5,2\n-3,4e-2",
                                          "é,x\r\n2,1.5\r\n.04,-3\r\n",
                                          "X,é\r1.5,2\r-3,0.04\r",
                                          "x;é\n1,5;2\n-3;0,04\n",
                                          "1,5\t2\n-3\t0,04\n",
                                          "  x   é\n 1.5  2\n-3 0.04 \n",
                                          "1,5 2\n-3 0,04\n",
                                          "Start, run 7\n\nx,é\n1.5,2\n\n,\n-3,0.04\n\n",
                                          "My states\n1.5,2\n-3,0.04\n",
                                          "\"x\",\"é\"\n\"1,5\",\"2\"\n\"-3\",\"0,04\"\n",
                                          ",x,é\n0,1.5,2\n1,-3,0.04\n",
                                          ",0,1\n0,1.5,2\n1,-3,0.04\n",
                                          "Unnamed: 0,é,x\n0,2,1.5\n1,0.04,-3\n",
                                          "# é x\n2.0e+00 1.5e+00\n4.0e-02 -3.0e+00\n",
                                          "# é,x\n2 1.5\n0.04 -3\n",
                                          "#X,é\n######\n1.5,2\n#7,8\n#RUN 2\n-3,0.04\n",
                                          "# x is in metres here\n1.5,2\n-3,0.04\n",
                                          "\xef\xbb\xbfx,é\n+1.5,2\n-3,0.04\n",
                                          "\xe9,x\n2,1.5\n0.04,-3\n",
                                          "sep=;\nx;é;\n1,5;2;\n-3;0,04;\n",
                                          "x, é\n1.5, 2\n-3, 0.04\n",
                                          "x é\n0 1.5 2\n1 -3 0.04\n",
                                          "\xff\xfe" + utf16("\xe9\tx\r\n2\t1.5\r\n0.04\t-3\r\n", false),
                                          "\xfe\xff" + utf16("1.5,2\n-3,0.04\n", true),
                                          utf16("1.5,2\n-3,0.04\n", false)};
  for (const std::string& form : forms) {
    INFO(form);
    CHECK(table_of(form) == Values{1.5, 2, -3, 0.04});
  }
  CHECK(parse_csv("a\n1,5\n2\n0,25\n", {{"a"}}, "one.csv").values == Values{1.5, 2, 0.25});
}

TEST_CASE("a table that is wrong or ambiguous is refused by row and column", "[files]") {
  const std::vector<std::pair<std::string, std::string>> cases = {
      {"x,é\n1,2\n3,\n", "row 3, column 2 (é): the cell is empty"},
      {"1,nan\n3,4\n", "row 1, column 2"},
      {"x,é\n1e999,2\n", "row 2, column 1"},
      {"abc,2\n3,4\n", "row 1, column 1"},
      {"x,é\nNA,NA\n3,4\n", "row 2, column 1"},
      {"x,é\n1,2\n#N/A,2\n3,4\n", "row 3, column 1"},
      {"#DIV/0!,#DIV/0!\n3,4\n", "row 1, column 1"},
      {"x;é\n1;2\n#NV;2\n", "row 3, column 1"},
      {"x,é\n#####,2\n3,4\n", "row 2, column 1"},
      {"NA,NA\n3,4\n", "unknown column"},
      {"x,é\n1,2,3\n", "row 2 has 3 columns"},
      {"x\n1\n", "no column é"},
      {"x,x,é\n1,2,3\n", "occurs twice"},
      {"x,é,z\n1,2,3\n", R"(unknown column "z")"},
      {"a,b\n1,2\n", "unknown column"},
      {"x,é\n", "no rows"},
      {"", "no rows"},
      {"x;é\n1,5;2.5\n", "one decimal mark"},
      {"x,é\n\"1,234\",2\n", "thousands"},
      {std::string("PK\x03\x04\0\0", 6), "not a text file"}};
  for (const auto& wrong : cases) CHECK_REFUSED(table_of(wrong.first), wrong.second);
}

TEST_CASE("further columns are listed, and labels are kept whole", "[files]") {
  const ColumnRequest request{.expected = {"dose", "ka"},
                              .others = OtherColumns::noted,
                              .misplaced = {"gut"},
                              .advice = "is a state"};
  const auto labels_of = [&](const std::string& text) {
    const Table table = parse_csv(text, request, "table.csv");
    CHECK(table.values == Values{1.5, 2, 3, 4});
    Settings cells = table.ignored;
    for (const Label& label : table.labels)
      cells.insert(cells.end(), {std::string(label[0]), std::string(label[1])});
    return cells;
  };
  CHECK(labels_of("who,dose,weight,ka\nAnn Lee,1.5,70,2\nka,3,,4\n") ==
        Settings{"who", "weight", "Ann Lee", "ka"});
  CHECK(labels_of("dose;ka;who\n1,5;2;Lee, A\n3;4;5\" tall, 1, 2\n") ==
        Settings{"who", "Lee, A", "5\" tall, 1, 2"});
  CHECK(labels_of("ID,dose,ka\n007,1.5,2\n#8,3,4\n# the end\n") == Settings{"ID", "007", "#8"});
  CHECK(labels_of("note,dose,ka\n\"a \"\"b\"\",\nc\",1.5,2\n=1+1,3,4") ==
        Settings{"note", "a \"b\",\nc", "=1+1"});
  CHECK(labels_of(",dose,ka\n0,1.5,2\n1,3,4\n").empty());
  CHECK_REFUSED(parse_csv("dsoe,ka\n1,2\n", request, "t"), R"(unknown column "dsoe". Did you mean "dose"?)");
  CHECK_REFUSED(parse_csv("Dose (mg),ka\n1,2\n", request, "t"), R"(Did you mean "dose"?)");
  CHECK_REFUSED(parse_csv("amount,ka\n1,2\n", request, "t"), "no column dose");
  CHECK_REFUSED(parse_csv("dose,ka,gut\n1,2,3\n", request, "t"), "gut is a state");
}

TEST_CASE("text is written so that no spreadsheet runs it", "[files]") {
  const std::vector<std::pair<std::string, std::string>> cases = {{"Ann", "Ann"},
                                                                  {"=1+1", "'=1+1"},
                                                                  {" @x", "' @x"},
                                                                  {"-v", "'-v"},
                                                                  {"+a,\"b\"", "\"'+a,\"\"b\"\"\""},
                                                                  {"a;=b", "\"a;=b\""},
                                                                  {"\t=x", "\"'\t=x\""},
                                                                  {"", ""}};
  for (const auto& known : cases) CHECK(text_cell(known.first) == known.second);
}

TEST_CASE("random numbers survive CSV, .npy and safetensors to the last bit", "[files]") {
  std::mt19937_64 random(test_seed());
  const ScratchFolder folder(std::filesystem::temp_directory_path());
  for (int round = 0; round < 100; ++round) {
    const auto rows = static_cast<Index>(1 + random() % 9);
    const char separator = ",;\t "[round % 4];
    Values values(2 * rows);
    std::string text = round % 3 == 0 ? "" : fmt::format("x{}é\n", separator);
    for (std::size_t i = 0; i < values.size(); ++i) {
      values[i] =
          std::ldexp(std::normal_distribution<double>()(random), static_cast<int>(random() % 400) - 200);
      text += fmt::format("{}{}", values[i], i % 2 == 0 ? separator : '\n');
    }
    if (separator == ';') std::replace(text.begin(), text.end(), '.', ',');
    CHECK(table_of(text) == values);
    write_scratch(folder.path() / "a.npy",
                  npy_header({rows, 2}, 8) +
                      std::string(reinterpret_cast<const char*>(values.data()), 8 * values.size()));
    CHECK(NpyArray(folder.path() / "a.npy", 2).read(0, rows) == transposed(values, rows));
    CHECK(decode_tensors(encode_tensors({"", {}, {{"a", {{rows, 2}, values}}}}), "a")
              .tensor("a", {rows, 2})
              .values == values);
  }
}

TEST_CASE("a tensor file's offsets and shapes are checked before they are believed", "[files]") {
  const auto tensor = [](const std::string& shape, const std::string& offsets) {
    return R"({"dtype": "F64", "shape": )" + shape + R"(, "data_offsets": )" + offsets + "}";
  };
  CHECK(decode_tensors(with_header("{\"a\": " + tensor("[2]", "[0, 16]") + "}", 16), "m")
            .tensor("a", {2})
            .values == Values{0, 0});
  CHECK_REFUSED(decode_tensors(with_header("{\"a\": " + tensor("[2]", "[0, 16]") + "}", 15), "m"),
                "need 16 bytes");
  CHECK_REFUSED(
      decode_tensors(with_header("{\"a\": " + tensor("[4294967296, 4294967296]", "[0, 0]") + "}", 0), "m"),
      "do not fit");
  CHECK_REFUSED(decode_tensors(with_header("{\"a\": " + tensor("[-2]", "[16, 0]") + "}", 16), "m"),
                "no valid shape");
  CHECK_REFUSED(decode_tensors(with_header("{\"a\": " + tensor("[2]", "[0, 16]") +
                                               ", \"b\": " + tensor("[1]", "[8, 16]") + "}",
                                           16),
                               "m"),
                "overlap");
  CHECK_REFUSED(decode_tensors(std::string(64, '\xff'), "m"), "header does not fit");
  CHECK_REFUSED(decode_tensors(encode_tensors({"", {}, {{"a", {{1}, {std::nan("")}}}}}), "m"), "not finite");
}

TEST_CASE("an output appears whole or not at all", "[files]") {
  const ScratchFolder folder(std::filesystem::temp_directory_path());
  const Path path = folder.path() / "result";
  write_file(path, "earlier");
  OutputFile(path).append("unfinished");
  CHECK(read_file(path, 100) == "earlier");
  CHECK(std::distance(std::filesystem::directory_iterator(folder.path()), {}) == 1);
  std::filesystem::create_symlink(path, folder.path() / "link");
  CHECK_REFUSED(check_destination(folder.path() / "link", 1, {path}), "would overwrite");
  CHECK_REFUSED(check_destination(path, 1e18, {}), "room for only");
  CHECK_REFUSED(check_destination(path / "below", 1, {}), "cannot write");
  CHECK_REFUSED(check_destination(folder.path(), 1, {}), "not a regular file");
}

}  // namespace neurvec::detail
