"""Amaranth components, and their export as Verilog."""

from .core.base import Core
from .export.files import export_files
from .export.verilog import to_verilog
from .lib.strobe import Strobe
from .top.board_loop import Loop
from .top.choose_core import make_core
from .top.standalone import make_top

__all__ = ["Core", "Loop", "Strobe", "export_files", "make_core", "make_top", "to_verilog"]
