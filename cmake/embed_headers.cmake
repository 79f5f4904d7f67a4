# Run with -P. Writes OUTPUT, a source file that holds the text of HEADERS (relative to ROOT, joined by commas).
string(REPLACE "," ";" HEADERS "${HEADERS}")
set(entries "")
foreach(header ${HEADERS})
  file(READ ${ROOT}/${header} text)
  string(APPEND entries "{\"neurvec/${header}\", R\"header(${text})header\"},\n")
endforeach()
file(WRITE ${OUTPUT} "#include <neurvec/host/backend/kernel_cache.hpp>
std::span<const neurvec::detail::EmbeddedHeader> neurvec::detail::embedded_headers() {
  static const EmbeddedHeader headers[] = {${entries}};
  return headers;
}
")
