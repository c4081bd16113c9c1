"""The compiled back end, which transforms eight float32 lines at once in the processor's vector lanes."""

from importlib import import_module

from bstats.compiled import taught_by

taught_by(f"{__name__}.vectors", lambda: import_module(f"{__name__}.instructions"))
