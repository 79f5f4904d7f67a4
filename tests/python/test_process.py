"""The package among threads, signals and forks. Most of these need an interpreter of their own."""

import os
import pty
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from conftest import DECAY, close, decay, run_script

import neurvec

# It would take days.
ENDLESS = "neurvec.solve(decay, (0, 1e12), [1], 'euler', step=1, args=(np.zeros(300) + 1e-12,), audit=False)"
SMALL = "abs(neurvec.solve(decay, (0, 1), [1], args=(np.ones(3000),)).y[-1] - np.exp(-1)).max() < 1e-5"


def test_threads_each_get_their_own_result():
    def work(rate):
        return neurvec.solve(decay, (0, 1), [1], args=(np.full(rate**2, rate / 20),)).y[-1, -1, 0]

    with ThreadPoolExecutor(6) as pool:
        close(list(pool.map(work, range(2, 80))), np.exp(-np.arange(2, 80) / 20), 1e-5)


@pytest.mark.parametrize("interrupt", ["os.kill(os.getpid(), signal.SIGINT)", "_thread.interrupt_main()"])
def test_ctrl_c_stops_a_call_that_has_released_the_gil(interrupt):
    run_script(f"""
        import _thread, os, signal, threading
        signal.signal(signal.SIGINT, signal.default_int_handler)
        neurvec.solve(decay, (0, 1), [1], "euler", step=1, args=([1, 2],), audit=False)
        threading.Timer(0.3, lambda: {SMALL} and {interrupt}).start()
        try:
            {ENDLESS}
            raise SystemExit("it was not interrupted")
        except KeyboardInterrupt:
            assert {SMALL}
    """)


def test_a_forked_child_solves_whatever_its_parent_was_doing():
    done = run_script(f"""
        import multiprocessing, os, threading, time
        def work(_):
            return {SMALL}
        assert work(0)
        threading.Thread(target=lambda: {ENDLESS}, daemon=True).start()
        time.sleep(0.2)
        assert work(0)
        with multiprocessing.get_context("fork").Pool(2) as pool:
            assert all(pool.map(work, range(4)))
        if os.fork() == 0:
            raise SystemExit(0 if work(0) else 1)
        assert os.wait()[1] == 0 and work(0)
    """)
    assert "Error" not in done.stderr


def test_arrays_go_in_and_out_without_copies():
    run_script("""
        def peak():
            return 1024 * int(next(line for line in open("/proc/self/status") if "VmHWM" in line).split()[1])
        def solve(rows, rates, **options):
            return neurvec.solve(decay, (0, 1), rows, "euler", step=1, args=(rates,), audit=False, threads=2, **options)
        rows, rates = np.ones((10**7, 2))[:, :1], np.full(10**7, 0.5, np.float32)
        solve(rows[:9999], rates[:9999], statistics=True)
        before = peak()
        assert solve(rows, rates, keep_states=False, statistics=True).statistics.mean[-1, 0] == 0.5
        assert peak() - before < 35e6
        result = solve(rows, rates)
        assert peak() - before < result.y.nbytes + result["rate"].nbytes + 50e6
        states = result.y
        del result
        assert states[-1, -1, 0] == 0.5 and states.flags.writeable
    """)


def test_long_work_shows_progress_on_a_terminal_alone():
    script = DECAY + (
        "import signal\nsignal.signal(signal.SIGALRM, signal.default_int_handler)\nsignal.alarm(2)\n"
        f"try: {ENDLESS}\nexcept KeyboardInterrupt: pass"
    )
    neurvec.solve(decay, (0, 1), [1], "euler", step=1, args=([1, 2],), audit=False)
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, check=True).stderr == b""
    ours, theirs = pty.openpty()
    subprocess.run([sys.executable, "-c", script], stderr=theirs, check=True)
    os.set_blocking(ours, False)
    shown = os.read(ours, 10000)
    assert b"integrating [" in shown and shown.endswith(b" \r")
