"""Feed damaged files to a parser, and keep those that it does not answer with a result or an LrsolveError.

A finding is any other exception, a crash, an input that takes several seconds, or an allocation far beyond the memory
budget. The inputs run in a child process, which starts anew after it dies. If Atheris is installed, it chooses them
by the code that they reach.
"""

import argparse
import faulthandler
import importlib.util
import inspect
import itertools
import multiprocessing
import os
import random
import re
import resource
import signal
import sys
import tempfile
import time
import traceback
from pathlib import Path

import psutil

import lrsolve as lr
from fuzz.mutations import LONGEST, mutated
from fuzz.targets import BUDGET, TARGETS

SLOW = 4  # seconds of processor time for one input
ALLOWANCE = 2 * BUDGET  # of further address space; allocators reserve more than they hand out


def fault_of(seed, data, folder):
    """A name for what went wrong, which is the same for the same cause, and its traceback; or None."""
    try:
        seed.run(data, folder)
    except lr.LrsolveError as error:
        cause = error.__cause__
        return describe(cause) if isinstance(cause, MemoryError) and not isinstance(cause, lr.LrsolveError) else None
    except Exception as error:
        return describe(error)
    return None


def describe(error):
    frames = traceback.extract_tb(error.__traceback__)
    place = [frame for frame in frames if "/lrsolve/" in frame.filename][-1]
    return f"{type(error).__name__}-{Path(place.filename).stem}-{place.lineno}", "".join(
        traceback.format_exception(error)
    )


class Campaign:
    """An input is one byte that chooses a seed, and the content that takes the place of the seed's."""

    def __init__(self, options, scratch):
        self.options = options
        self.scratch = scratch
        self.seeds = TARGETS[options.target](scratch)
        self.tried = multiprocessing.Value("q", 0, lock=False)
        self.findings = options.out / options.target
        self.findings.mkdir(parents=True, exist_ok=True)
        (scratch / "corpus").mkdir()
        for index, seed in enumerate(self.seeds):
            seed.run(seed.data, scratch / f"seed{index}")  # which also imports all that the parser needs
            (scratch / "corpus" / f"seed{index}").write_bytes(bytes([index]) + seed.data)

    def run(self):
        """The processor seconds that were used."""
        used = 0
        while used < self.options.seconds:
            child = os.fork()
            if child == 0:
                self.work(self.options.seconds - used)
            _, status, usage = os.wait4(child, 0)
            used += usage.ru_utime + usage.ru_stime
            if status:
                data = (self.scratch / "current").read_bytes()
                cause = "slow" if os.waitstatus_to_exitcode(status) == -signal.SIGPROF else "crash"
                log = (self.scratch / "log").read_text(errors="replace")
                self.keep(data, f"{cause}-seed{data[0] % len(self.seeds)}", log)
        return used

    def work(self, seconds):
        self.deadline = time.process_time() + seconds
        os.dup2(os.open(self.scratch / "log", os.O_WRONLY | os.O_CREAT | os.O_TRUNC), sys.stderr.fileno())
        faulthandler.enable()
        faulthandler.register(signal.SIGPROF, chain=True)
        limit = psutil.Process().memory_info().vms + ALLOWANCE
        resource.setrlimit(resource.RLIMIT_AS, (limit, limit))
        try:
            (self.guided if self.options.guided else self.blind)(self.options.seed + self.tried.value)
        finally:
            traceback.print_exc()
            os._exit(1)

    def blind(self, start):
        rng = random.Random(start)
        for index, seed in itertools.cycle(enumerate(self.seeds)):
            self.attempt(bytes([index]) + mutated(seed.data, rng))

    def guided(self, start):
        import atheris

        def mutate(data, longest, seed):
            rng = random.Random(seed)
            if rng.random() < 0.3:
                return atheris.Mutate(data, longest)
            if rng.random() < 0.5:  # the corpus fills up with files that are refused early
                index = rng.randrange(len(self.seeds))
                data = bytes([index]) + self.seeds[index].data
            return (data[:1] + mutated(data[1:], rng))[:longest]

        flags = [f"-seed={start + 1}", f"-max_len={LONGEST}", f"-artifact_prefix={self.scratch}/", "-verbosity=0"]
        atheris.Setup(["fuzz", str(self.scratch / "corpus"), *flags], self.attempt, custom_mutator=mutate)
        atheris.Fuzz()

    def attempt(self, data):
        if time.process_time() > self.deadline:
            os._exit(0)
        if not data:
            return
        self.tried.value += 1
        (self.scratch / "current").write_bytes(data)
        index = data[0] % len(self.seeds)
        signal.setitimer(signal.ITIMER_PROF, SLOW)  # whose signal ends the process, even inside compiled code
        fault = fault_of(self.seeds[index], data[1:], self.scratch / f"seed{index}")
        signal.setitimer(signal.ITIMER_PROF, 0)
        if fault:
            self.keep(data, *fault)

    def keep(self, data, name, report):
        folder = self.findings / name
        if not folder.exists():
            path = self.seeds[data[0] % len(self.seeds)].write(data[1:], folder)
            (folder / "report").write_text(f"{path.name}\n{report}")
            print(f"found {path}", flush=True)


def instrument():
    """Let Atheris see which branches of the parsers an input takes."""
    import atheris

    for name, module in list(sys.modules.items()):
        if re.match(r"lrsolve\.(io|jobs)\.", name):
            classes = [value for value in vars(module).values() if isinstance(value, type)]
            for value in [value for owner in (module, *classes) for value in vars(owner).values()]:
                if inspect.isfunction(value) and value.__code__.co_filename == module.__file__:
                    atheris.instrument_func(value)


def main():
    parser = argparse.ArgumentParser(prog="python -m fuzz", description=__doc__)
    parser.add_argument("target", nargs="?", choices=TARGETS)
    parser.add_argument("--list", action="store_true", help="name the targets")
    parser.add_argument("--seconds", type=float, default=60, help="of processor time")
    parser.add_argument("--out", type=Path, default=Path(tempfile.gettempdir(), "lrsolve-fuzz"), help="for findings")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--blind", action="store_true", help="do without Atheris")
    options = parser.parse_args()
    if options.list or not options.target:
        print("\n".join(f"{name:12}{target.__doc__}" for name, target in TARGETS.items()))
        return 0
    options.guided = not options.blind and importlib.util.find_spec("atheris") is not None
    with tempfile.TemporaryDirectory() as scratch:
        campaign = Campaign(options, Path(scratch))
        if options.guided:
            instrument()
        used = campaign.run()
    count = len(list(campaign.findings.iterdir()))
    print(f"{options.target}: {campaign.tried.value} inputs in {used:.0f} s, {count} findings in {campaign.findings}")
    return int(count > 0)


if __name__ == "__main__":
    sys.exit(main())
