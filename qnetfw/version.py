"""The release number, which the build reads too."""

__version__ = "0.4.0"

FORMAT_VERSION = 1
"""The layout of result files."""
