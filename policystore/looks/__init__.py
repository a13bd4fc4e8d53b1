"""One module for each stopping rule, and nothing else.

`allocation.looks` describes what such a module defines, and `designs.stopping` lists them. Live
trials, audits and the analysis run its `judge` as plain Python; exact evaluation and the simulator
run the same function compiled.
"""
