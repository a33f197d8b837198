"""The largest inputs that are read. Past these, aaopf refuses before it allocates."""

from aaopf.errors import InputError

CASE_BYTES = 200_000_000  # also for a compressed file once unpacked
UNCERTAINTY_BYTES = 20_000_000
COLUMNS = 2**14  # of a table, as in a workbook
NESTING = 40  # brackets and blocks in a .m file, and groups of sources
NUMBERS = 30_000_000  # held by a .m file's variables at one time
WORK = 500_000_000  # numbers that its statements compute in all
BUSES = 200_000
SOURCES = 100_000
BUSES_TIMES_SYMBOLS = 20_000_000  # the slopes that `run` holds
SAMPLES_TIMES_SYMBOLS = 50_000_000  # counting at least 50 symbols a sample


def require_within(count: int, limit: int, what: str, where: object) -> None:
    if count > limit:
        raise InputError(f"{where}: {count:,} {what} is past the limit of {limit:,}")
