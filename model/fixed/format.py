"""Fixed-point formats."""

from collections.abc import Iterator
from dataclasses import dataclass


def signed_digits(number: int) -> Iterator[tuple[int, int]]:
    """The place and sign of each power of two in the shortest sum that gives `number`."""
    place = 0
    while number:
        digit = 2 - number % 4 if number % 2 else 0
        if digit:
            yield place, digit
        number, place = (number - digit) // 2, place + 1


@dataclass(frozen=True)
class Format:
    """A fixed-point format: the integer n stands for n / 2**fraction."""

    bits: int
    fraction: int = 0
    signed: bool = True

    @classmethod
    def counting(cls, most: int) -> "Format":
        """The narrowest unsigned format for 0 to `most`."""
        return cls(max(1, most.bit_length()), signed=False)

    @classmethod
    def holding(cls, magnitude: int, fraction: int = 0) -> "Format":
        """The narrowest signed format for the integers -magnitude to magnitude."""
        return cls(magnitude.bit_length() + 1, fraction)

    @property
    def lowest(self) -> int:
        return -(1 << self.bits - 1) if self.signed else 0

    @property
    def highest(self) -> int:
        return (1 << self.bits - self.signed) - 1

    @property
    def magnitude(self) -> int:
        return max(-self.lowest, self.highest)

    def __contains__(self, value: int) -> bool:
        return self.lowest <= value <= self.highest

    def __str__(self) -> str:
        return f"{self.bits} bits, {self.fraction} fractional"


FLAG = Format.counting(1)
