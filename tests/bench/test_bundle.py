"""The archive of scripts/gpu-bundle, from end to end, with the CPU as its device. No time is asserted."""

import re
import shutil
import tempfile
import unittest
from pathlib import Path

from harness import BUILD, SOURCE, Case, skip_all


class Bundle(Case):
    @classmethod
    def setUpClass(cls):
        folder = tempfile.TemporaryDirectory()
        cls.addClassCleanup(folder.cleanup)
        cls.archive = Path(folder.name, "neurvec-gpu-bundle.tar.gz")
        cls().call(SOURCE / "scripts/gpu-bundle", "--from", BUILD, folder.name)

    def setUp(self):
        super().setUp()
        shutil.unpack_archive(self.archive, "a folder")
        self.bundle = Path("a folder/neurvec-gpu-bundle").resolve()

    def sections(self, *arguments, status):
        self.call(self.bundle / "run", *arguments, status=status)
        return dict(
            re.findall(r"^## (\w+)\n(.*?)(?=^## |\Z)", Path("neurvec-report/report.md").read_text(), re.M | re.S)
        )

    def test_it_times_every_kind_of_kernel_with_its_own_libraries(self):
        self.assertLess(self.archive.stat().st_size, 50e6)
        (module, *_) = self.bundle.glob("lib/neurvec/cpu_*.so")
        found = self.call("ldd", module, env={"LD_LIBRARY_PATH": str(self.bundle / "carried")}).stdout
        outside = {name for name, path in re.findall(r"(lib[\w+]+)\S* => (.*)", found) if "a folder" not in path}
        self.assertLessEqual(outside, {"libc", "libm", "libmvec", "libgcc_s", "libstdc++"})
        sections = self.sections("--device", "cpu", "--seconds", 5000, status=0)
        kernels = ("fixed", "corrected", "adaptive", "stiff", "event", "derivatives")
        for part in (*kernels, "training", "statistics", "published"):
            self.assertRegex(sections[part], r"\| \d+ \| [\d.e+]+ \|")
            self.assertNotRegex(sections[part], "GPU's|blows up|failed")
        self.assertIn("Skipped", sections["selftest"])
        self.assertIn("finish: none", sections["Summary"])
        self.assertIn("report.md exists", self.call(self.bundle / "run", status=2).stderr)

    def test_it_goes_on_past_a_part_that_crashes_and_one_that_hangs(self):
        bench = self.bundle / "bin/neurvec-bench"
        bench.write_text(
            """#!/bin/sh
            echo "measured $3" >&2
            case $3 in fixed) kill -SEGV $$ ;; stiff) trap '' INT TERM; exec sleep 1000 ;; esac
            grep -c STOPPED neurvec-report/report.md"""
        )
        sections = self.sections("--device", "cpu", "--seconds", 25, "fixed", "stiff", *["event"] * 9, status=1)
        self.assertRegex(sections["fixed"], r"FAILED with status 139(?s:.*)measured fixed")
        self.assertRegex(sections["stiff"], r"STOPPED(?s:.*)measured stiff")
        self.assertRegex(sections["event"], r"^\s1\s+It took")
        self.assertIn("finish: fixed stiff.", sections["Summary"])


if __name__ == "__main__":
    if not (BUILD / "bin/neurvec-bench").exists():
        skip_all("this build has no neurvec-bench")
    unittest.main()
