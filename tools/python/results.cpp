#include "spu/pages/board_pages.h"
#include "spu/pages/result_json.h"
#include "spu/pages/result_text.h"
#include "tools/python/binding.h"

namespace spu::python {

const Shown& Shown::Saved(const Report& report) const {
  if (report) RunReleased([&] { page().Save(*report); });
  return *this;
}

py::object Shown::AsFunction() const {
  if (!page) return py::none();
  return py::cpp_function([shown = *this](bool html) {
    return Released([&] { return html ? shown.page().Html(true) : shown.text(); });
  });
}

py::object ResultOf(const Json& json, const py::dict& more, const Shown& shown) {
  py::object result =
      py::module_::import("spukit._results").attr("Result")(ToPython(json), shown.AsFunction());
  result.attr("update")(more);
  return result;
}

py::object FittedOf(BoardFit fit, const std::function<Page(const BoardFit&)>& page_of,
                    const Report& report) {
  const auto kept = std::make_shared<const BoardFit>(std::move(fit));
  py::object device = py::cast(kept->device);
  device.attr("_show") =
      Shown{[kept] { return TextOf(kept->device, false); }, [=] { return page_of(*kept); }}
          .Saved(report)
          .AsFunction();
  return device;
}

Run OutlineOf(Run run) {
  for (Capture& capture : run.captures) capture.stream = nullptr;
  return run;
}

py::object DiagnosisOf(Diagnosis diagnosis, const Run& run, const Report& report) {
  const auto kept = std::make_shared<const Diagnosis>(std::move(diagnosis));
  return ResultOf(ToJson(*kept), {},
                  Shown{[kept] { return TextOf(*kept); },
                        [kept, outline = OutlineOf(run)] { return DiagnosisPage(*kept, outline); }}
                      .Saved(report));
}

}  // namespace spu::python
