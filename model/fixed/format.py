"""Fixed-point formats."""

from collections.abc import Iterator
from dataclasses import dataclass


def signed_digits(number: int) -> Iterator[tuple[int, int]]:
    """The place and sign of each power of two in the shortest sum that gives `number`."""
    place = 0
    while number:
        if number % 2:
            # Of +1 and -1, take the one that leaves a multiple of 4, so that the next digit is 0.
            digit = 1 if number % 4 == 1 else -1
            yield place, digit
            number -= digit
        number //= 2
        place += 1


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
        """The lowest integer that it holds."""
        return -(1 << (self.bits - 1)) if self.signed else 0

    @property
    def highest(self) -> int:
        """The highest integer that it holds."""
        value_bits = self.bits - 1 if self.signed else self.bits
        return (1 << value_bits) - 1

    @property
    def magnitude(self) -> int:
        """The largest size of any integer that it holds."""
        return max(-self.lowest, self.highest)

    def __contains__(self, value: int) -> bool:
        return self.lowest <= value <= self.highest

    def __str__(self) -> str:
        return f"{self.bits} bits, {self.fraction} fractional"


#: The format of a signal that is 0 or 1.
FLAG = Format.counting(1)
