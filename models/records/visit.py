"""What is measured at one visit."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Visit:
    bmjd: float | None
    snr: float
    source: str
    v1: float
    v1_err: float
    v2: float | None = None
    v2_err: float | None = None
    v3: float | None = None
    v3_err: float | None = None
