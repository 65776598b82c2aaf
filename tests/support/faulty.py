"""Third-party solvers for the validation tests: one correct, and the others not."""

import copy
import os
import subprocess
import sys
import time
from pathlib import Path

import fim_model


class Correct:
    name = "Correct"

    def __init__(self, model):
        self.model = copy.deepcopy(model)
        self.is_instantiated = True

    def run(self, **options):
        return fim_model.NumbaSSASolver(self.model).run(**options)


class WrongRate(Correct):
    def run(self, **options):
        return super().run(variables={"k2": 1.1 * self.model["k2"].value}, **options)


class LosesTheSwitch(Correct):
    def run(self, **options):
        results = super().run(**options)
        results[0]["S_on"][3] = results[0]["S_off"][3] = 0
        return results


class NeedsTheReporter(Correct):
    def run(self, **options):
        assert "make_F" in self.model.listOfReactions
        return super().run(**options)


class Unreliable(Correct):
    """Crashes at k2 = 1, raises at k2 = 2, and at k2 = 3 hangs with a child in a session of its own."""

    def run(self, **options):
        k2 = self.model["k2"].value
        if k2 == 1:
            os.abort()
        if k2 == 2:
            raise RuntimeError("<b>no</b>")
        if k2 == 3:
            child = subprocess.Popen(
                [sys.executable, "-c", "import time; time.sleep(99)"], start_new_session=True
            )
            Path(os.environ["PID_FILE"]).write_text(f"{os.getpid()} {child.pid}")
            time.sleep(99)
        return super().run(**options)


class LateEvents(fim_model.NumbaSSASolver):
    """Notices an event only at the next output time."""

    def __init__(self, model):
        super().__init__(model)
        for event in self.model.listOfEvents.values():
            event.delay = repr(float(model.tspan[1]) / 2)
            event.trigger.persistent = True
