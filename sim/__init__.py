"""Simulations and proofs of the exported Verilog."""

from .formal import Proof, prove
from .loop import verify_loop
from .mutation import Mutation, mutable_parts, mutate
from .registers import verify_registers
from .replay import run_rtl
from .verify import Mismatch, Verification, verify, verify_strobe
from .virtual import VirtualBoard

__all__ = [
    "Mismatch",
    "Mutation",
    "Proof",
    "Verification",
    "VirtualBoard",
    "mutable_parts",
    "mutate",
    "prove",
    "run_rtl",
    "verify",
    "verify_loop",
    "verify_registers",
    "verify_strobe",
]
