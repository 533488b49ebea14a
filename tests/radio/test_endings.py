"""The transmitter is off after every ending that a program can catch, on any thread."""

import os
import signal
import subprocess
import sys
from contextlib import contextmanager

import pytest

from isacrange.radio import endings
from tests.conftest import needs_libiio, posix_only
from tests.radios import chip, emulator

WATCH = "for _ in isacrange.watch(uri=uri, symbols=16, remove_static=True): print(flush=True)"
SEND = "isacrange.transmit(uri=uri, symbols=16, on_air=lambda: print(flush=True))"
ON_A_THREAD = f"threading.Thread(target=lambda: {SEND}, daemon=True).start(); sys.stdin.read()"
WITH_WORKER = """
def on_air():
    with multiprocessing.get_context("fork").Pool(1) as pool:
        pool.apply(int)
    print(flush=True)
threading.Thread(target=lambda: isacrange.transmit(uri=uri, symbols=16, on_air=on_air)).start()
"""


@contextmanager
def program(code, uri):
    start = "import multiprocessing, resource, signal, sys, threading, isacrange\nuri = sys.argv[1]\n"
    start += "resource.setrlimit(resource.RLIMIT_CORE, (0, 0))\n"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", start + code, uri], **pipes) as process:
        try:
            assert process.stdout.readline()
            yield process
        finally:
            process.kill()


def is_off(server):
    return server.device.silent and server.device.settings.number(chip.TX_LO_OFF) == 1


@posix_only
@needs_libiio
@pytest.mark.parametrize(
    ("code", "ending"),
    [
        (WATCH, "SIGTERM"),
        (SEND, "SIGUSR1"),
        *(pytest.param(WATCH, name, marks=pytest.mark.long) for name in ("SIGHUP", "SIGQUIT", "SIGALRM")),
        *(pytest.param(code, "SIGTERM", marks=pytest.mark.long) for code in (ON_A_THREAD, WITH_WORKER)),
        pytest.param(SEND, "SIGXCPU", marks=pytest.mark.long),
    ],
)
def test_a_signal_still_ends_the_program_and_the_transmitter_first(code, ending):
    with emulator() as server, program(code, server.uri) as process:
        assert not server.device.silent
        process.send_signal(getattr(signal, ending))
        assert process.wait(60) == -getattr(signal, ending) and is_off(server)


@posix_only
@needs_libiio
@pytest.mark.long
def test_a_program_that_ends_while_its_thread_sends():
    with emulator() as server, program(ON_A_THREAD, server.uri) as process:
        assert not server.device.silent
        process.stdin.close()
        assert process.wait(60) == 0 and is_off(server)


@posix_only
def test_a_programs_own_handlers_stay_its_own():
    heard, called = [], []
    before = signal.signal(signal.SIGUSR1, lambda *_: heard.append("before"))
    try:
        with endings.last_call(lambda: called.append(1)):
            signal.signal(signal.SIGUSR2, lambda *_: heard.append("within"))
            os.kill(os.getpid(), signal.SIGUSR1)
        os.kill(os.getpid(), signal.SIGUSR2)
    finally:
        signal.signal(signal.SIGUSR1, before)
        signal.signal(signal.SIGUSR2, signal.SIG_DFL)
    assert (heard, called) == (["before", "within"], [])


def test_a_console_that_closes_waits_for_the_last_call():
    done = []

    @contextmanager
    def call():
        done.append("off")
        yield

    ctrl_c, closed = 0, 2
    with endings.last_call(call):
        assert not endings.on_console_event(ctrl_c) and not done  # which Python turns into KeyboardInterrupt
        assert not endings.on_console_event(closed) and done == ["off"]
