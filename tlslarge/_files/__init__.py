"""Problems from files, and solutions to files."""

from .options import TableOptions
from .problem import Loaded, load, read_problem
from .replace import replacing
from .write import check_output, write_solution

__all__ = ["Loaded", "TableOptions", "check_output", "load", "read_problem", "replacing", "write_solution"]
