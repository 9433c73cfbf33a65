"""The child process of `selftest`: loads the model on its standard input, and prints the interpreter's name."""

import sys

from edge_runtime.model.interpreter import runtime
from edge_runtime.model.load import parse_model
from edge_runtime.model.selftest import EXIT_REFUSED
from firmware_bridge.errors import InputError

if __name__ == "__main__":
    try:
        parse_model(sys.stdin.buffer.read())
    except InputError as error:
        print(error)
        sys.exit(EXIT_REFUSED)
    package = sys.modules[runtime().__name__.partition(".")[0]]
    print(package.__name__.replace("_", "-"), package.__version__)
