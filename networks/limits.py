"""The largest model that is read. Each limit lies well above real use."""

MAX_FILE_BYTES = 256 * 2**20
MAX_LINES = 5_000_000
MAX_LINE_LENGTH = 100_000
MAX_SECTIONS = 1000  # with different names
MAX_ELEMENTS = 1_000_000  # nodes, and again links
MAX_TIME_STEPS = 10_000_000  # the duration over the hydraulic step
MAX_SECONDS = 2**31 - 1  # 68 years
MAX_NUMBER = 1e30  # in any unit, so that its powers in the laws of head loss stay finite
MAX_ID_LENGTH = 31  # EPANET's
