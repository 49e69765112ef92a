"""Planted bugs, to measure the benches themselves."""

from .campaign import TARGET, Mutation, mutate
from .parts import mutable_parts

__all__ = ["TARGET", "Mutation", "mutable_parts", "mutate"]
